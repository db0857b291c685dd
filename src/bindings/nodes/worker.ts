import cluster from 'node:cluster';
import type { FastifyInstance } from 'fastify';
import { Siblings } from '../../cluster/siblings.js';
import type { Gateway } from '../../gateway.js';
import type { Metrics } from '../monitoring/metrics.js';
import { WorkerMetrics } from '../monitoring/worker-metrics.js';
import { WorkerListener } from './worker-listener.js';

export const WORKERS_NEED_REDIS =
  'This process is a cluster worker, and has no Redis. Workers cannot share sessions without it, so a cookie works ' +
  'only on the worker that made it. Set redis and secret, or run a single worker.';

/** Under `node:cluster`, which PM2 uses too, makes this worker reachable by the others. The caller must `close` it. */
export async function joinCluster(
  app: FastifyInstance,
  gateway: Gateway,
  metrics: Metrics,
): Promise<{ close(): Promise<void> } | undefined> {
  if (!cluster.isWorker) return undefined;
  const { store, nodes, settings, background } = gateway;
  const workerMetrics = new WorkerMetrics(metrics.registry, gateway);
  if (!store.isShared) {
    app.log.warn(WORKERS_NEED_REDIS);
    metrics.scrape = () => workerMetrics.scrape([]);
    return undefined;
  }

  const listener = new WorkerListener(app, gateway, workerMetrics.serve);
  nodes.workerUrl = await listener.listen();
  const siblings = new Siblings(gateway, 3 * settings.leaseTimeout);
  const refresh = () => siblings.refresh().catch(background.reporter('list-workers'));
  let timer: NodeJS.Timeout | undefined;
  // The lease holds the shared address, which is not known any earlier.
  app.server.once('listening', () => {
    timer = setInterval(refresh, settings.leaseTimeout).unref();
    void refresh();
  });
  metrics.scrape = async () => {
    if (timer) await refresh();
    return workerMetrics.scrape(siblings.known);
  };
  return {
    close() {
      clearInterval(timer);
      return listener.close();
    },
  };
}
