import { randomBytes } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import { isIPv6 } from 'node:net';
import Fastify, { type FastifyInstance, type FastifyPluginAsync, type FastifyServerOptions } from 'fastify';
import { type DestinationStream, pino } from 'pino';
import { handleNotFound } from './bindings/http/error-handler.js';
import { LOG_SERIALIZERS } from './bindings/http/log-serializers.js';
import { OpenSockets } from './bindings/http/open-sockets.js';
import { sendProblem } from './bindings/http/problem.js';
import { WITHOUT_DEFAULT_COMPILERS } from './bindings/http/validation.js';
import { closeFurtherServers, joinFurtherServers } from './bindings/listener/further-servers.js';
import { addTls, listenerOptions } from './bindings/listener/tls.js';
import { serveMetricsPort } from './bindings/monitoring/metrics-port.js';
import { addBindings } from './bindings/routes.js';
import { invalidRequest, messageOf } from './common/errors.js';
import { standardOutput } from './common/line-output.js';
import { ConfigError } from './config/schema.js';
import type { ServeSettings } from './config/settings.js';
import { openGateway } from './gateway.js';

export interface Server {
  url: string;
  app: FastifyInstance;
  /** Lets running requests end, up to the shutdown time-out, and then logs out of the mail server. */
  close(): Promise<void>;
}

// Room for a mailbox name of 1,024 bytes, each percent-encoded.
const MAX_PARAMETER_LENGTH = 4096;

/** Reuses the request id of a proxy or another node, so that their logs can be matched. */
function requestIdGenerator(): (request: IncomingMessage) => string {
  const prefix = randomBytes(6).toString('base64url');
  let lastId = 0;
  return ({ headers }) => {
    const given = headers['x-request-id']?.toString() ?? '';
    return /^[\w.-]{1,40}$/.test(given) ? given : `${prefix}-${(++lastId).toString(36)}`;
  };
}

/** The gateway as an application of its own, not yet listening. */
export async function createApp(settings: ServeSettings, logStream?: DestinationStream): Promise<FastifyInstance> {
  const options: FastifyServerOptions = {
    ...listenerOptions(settings),
    ...WITHOUT_DEFAULT_COMPILERS,
    loggerInstance: pino(
      { level: settings.logLevel, serializers: LOG_SERIALIZERS },
      logStream ?? standardOutput('stdout'),
    ),
    genReqId: requestIdGenerator(),
    // Requests that arrive during shutdown are still served, because a load balancer would not retry a 503 elsewhere.
    return503OnClosing: false,
    trustProxy: settings.trustProxy.length > 0 && [...settings.trustProxy],
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH },
    frameworkErrors: (_error, _request, reply) => {
      sendProblem(reply, invalidRequest('The URL is not valid percent-encoded UTF-8. A % in a name is written %25.'));
    },
  };
  const app = Fastify(options);
  app.addHook('onRequest', (request, reply, done) => {
    reply.header('x-request-id', request.id);
    done();
  });
  addTls(app, settings);
  const { metricsPort } = settings;
  const gateway = await openGateway({ ...settings, metrics: settings.metrics && metricsPort === undefined }, app.log);
  app.server.on('connection', (socket: Socket) => gateway.connections.addClient(socket));
  gateway.connections.onSocketsShort(() => app.server.closeIdleConnections());
  const metrics = await addBindings(app, gateway, settings);
  if (!logStream) metrics.countDroppedLines(standardOutput('stdout'));
  if (metricsPort !== undefined) serveMetricsPort(app, metrics, settings.host, metricsPort);
  app.setNotFoundHandler(handleNotFound);
  return app;
}

export async function startServer(
  settings: ServeSettings,
  logStream?: DestinationStream,
  moreRoutes?: FastifyPluginAsync,
): Promise<Server> {
  const app = await createApp(settings, logStream);
  if (moreRoutes) app.register(moreRoutes);
  const sockets = new OpenSockets(app.server);
  const sessions = new Set<Http2Session>();
  app.server.on('session', (session: Http2Session) =>
    sessions.add(session.once('close', () => sessions.delete(session))),
  );
  // Fastify waits only for its main server. This hook runs before the earlier one that closes the gateway.
  app.addHook('onClose', () => closeFurtherServers(app));
  try {
    await app.listen({ host: settings.host, port: settings.port });
  } catch (error) {
    await app.close();
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(`Cannot listen on --host ${settings.host} --port ${settings.port}: ${messageOf(error)}`);
  }
  joinFurtherServers(app);

  async function close(): Promise<void> {
    // Fastify would keep listening while streams drain. A load balancer retries a refused connection on another node.
    app.server.close();
    void closeFurtherServers(app);
    for (const session of sessions) session.close();
    await sockets.drain(app.close(), settings.shutdownTimeout);
  }

  const { address, port } = app.server.address() as AddressInfo;
  const host = isIPv6(address) ? `[${address}]` : address;
  return { url: `${settings.tlsCert ? 'https' : 'http'}://${host}:${port}`, app, close };
}
