import { once } from 'node:events';
import { createServer } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { asGatewayError, messageOf } from '../../common/errors.js';
import { ConfigError } from '../../config/schema.js';
import { logFailure } from '../http/problem.js';
import type { Metrics } from './metrics.js';

/** Serves /metrics on a separate listener, which starts and stops with `app`. */
export function serveMetricsPort(app: FastifyInstance, metrics: Metrics, host: string, port: number): void {
  const server = createServer(async ({ url = '' }, response) => {
    if (url.split('?')[0] !== '/metrics') return void response.writeHead(404).end();
    try {
      const text = await metrics.scrape();
      response.writeHead(200, { 'content-type': metrics.registry.contentType }).end(text);
    } catch (error) {
      logFailure(app.log, asGatewayError(error));
      response.writeHead(500).end();
    }
  });
  app.addHook('onReady', async () => {
    await once(server.listen(port, host), 'listening').catch((error) => {
      throw new ConfigError(`Cannot listen on --host ${host} --metrics-port ${port}: ${messageOf(error)}`);
    });
  });
  app.addHook('onClose', async () => server.close().closeAllConnections());
}
