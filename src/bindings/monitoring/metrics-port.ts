import { once } from 'node:events';
import { createServer } from 'node:http';
import type { FastifyInstance } from 'fastify';
import type { Metrics } from './metrics.js';

/** Serves /metrics on a separate listener, which starts and stops with `app`. */
export function serveMetricsPort(app: FastifyInstance, metrics: Metrics, host: string, port: number): void {
  const server = createServer(async ({ url = '' }, response) => {
    if (url.split('?')[0] !== '/metrics') response.writeHead(404).end();
    else response.writeHead(200, { 'content-type': metrics.registry.contentType }).end(await metrics.scrape());
  });
  app.addHook('onReady', async () => void (await once(server.listen(port, host), 'listening')));
  app.addHook('onClose', async () => server.close().closeAllConnections());
}
