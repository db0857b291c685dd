// npm warns that prom-client is deprecated, and its successor, @prometheus-io/client, needs Node 22. So it is not installed
// with the gateway: scripts/bundle-packages.mjs replaces this module with a bundle of it.
export { AggregatorRegistry, Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
