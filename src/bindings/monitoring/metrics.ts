import type { FastifyReply } from 'fastify';
import { SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { errorCodeOf } from '../http/problem.js';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from './prom-client.js';

const LATENCY_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];

let processMetrics: Registry | undefined;

/** Their observers cannot be stopped, and would keep a closed gateway alive. So a process starts them once. */
function addProcessMetrics(registry: Registry): void {
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics, eventLoopMonitoringPrecision: 100 });
  }
  for (const { name } of processMetrics.getMetricsAsArray()) {
    const metric = processMetrics.getSingleMetric(name);
    if (metric) registry.registerMetric(metric);
  }
}

/** No label holds anything that a client chose. */
export class Metrics {
  readonly registry = new Registry();
  /** What a scrape gets. Under `node:cluster`, that is the metrics of all workers. */
  scrape = (): Promise<string> => this.registry.metrics();
  /** By route and status. The library's own counter would check and join the labels for every answer. */
  readonly #answers = new Map<string, Map<number, number>>();
  readonly #errors: Counter;

  /** Process metrics need `ownsProcess`, since a host application collects its own. */
  constructor(
    { sessionLimiter, connections, memory, buffers, pools, watchers, dispatcher, background }: Gateway,
    ownsProcess: boolean,
  ) {
    const named = (name: string, help: string, ...labelNames: string[]) => ({
      name: `lemonade_${name}`,
      help,
      labelNames,
      registers: [this.registry],
    });
    const gauge = (name: string, help: string, read: () => number) => {
      const own: Gauge = new Gauge({ ...named(name, help), collect: () => own.set(read()) });
    };
    gauge('sessions', 'Sessions and streams on this node.', () => sessionLimiter.taken);
    gauge('upstream_connections', 'Upstream connections of every kind.', () => connections.usage.connections);
    gauge('upstream_waiters', 'Connections that wait for room.', () => connections.usage.waiters);
    gauge('pools', 'Accounts that have a pool.', () => pools.usage.pools);
    gauge('pool_connections', 'Upstream connections in pools.', () => pools.usage.connections);
    gauge('pool_waiters', 'Requests waiting for a pooled connection.', () => pools.usage.waiters);
    gauge('subscriptions', 'Push subscriptions that this node runs.', () => dispatcher.size);
    gauge('memory_reserved_bytes', 'Memory that running requests have reserved.', () => memory.usage.bytes);
    gauge('memory_waiters', 'Requests that wait for memory.', () => memory.usage.waiters);
    gauge(
      'buffer_bytes',
      'Memory in spools, held answers, compressors and resumable streams.',
      () => buffers.usage.memory,
    );
    gauge('spool_bytes', 'Temporary files of uploads.', () => buffers.usage.disk);
    gauge('watchers', 'Accounts that are watched for events.', () => watchers.size);
    const answers: Counter = new Counter({
      ...named('requests_total', 'Answers, by route and status.', 'route', 'status'),
      collect: () => {
        answers.reset();
        for (const [route, counts] of this.#answers)
          for (const [status, count] of counts) answers.inc({ route, status }, count);
      },
    });
    this.#errors = new Counter(named('errors_total', 'Answers that were errors, by code.', 'code'));
    const failures: Counter = new Counter({
      ...named('background_failures_total', 'Failures of work that no request waits for, by task.', 'task'),
      collect() {
        failures.reset();
        for (const [task, count] of background.failures) failures.inc({ task }, count);
      },
    });
    const latency = new Histogram({
      ...named('upstream_seconds', "The mail server's time for a pooled command."),
      buckets: LATENCY_BUCKETS,
    });
    pools.onCommandTimed((milliseconds) => latency.observe(milliseconds / SECOND));
    if (ownsProcess) addProcessMetrics(this.registry);
  }

  countDroppedLines(log: { readonly dropped: number }): void {
    const lines: Counter = new Counter({
      name: 'lemonade_log_lines_dropped_total',
      help: 'Log lines that stdout did not take.',
      registers: [this.registry],
      collect() {
        lines.reset();
        lines.inc(log.dropped);
      },
    });
  }

  countAnswer(reply: FastifyReply): void {
    const code = errorCodeOf(reply);
    const route = reply.request.routeOptions.url ?? 'none';
    const counts = this.#answers.get(route) ?? new Map<number, number>();
    this.#answers.set(route, counts.set(reply.statusCode, (counts.get(reply.statusCode) ?? 0) + 1));
    if (code) this.#errors.inc({ code });
  }
}
