import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import type { Account } from '../../accounts/account.js';
import { type HostAndPort, parseHostAndPort } from '../../common/addresses.js';
import { asGatewayError, GatewayError } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { Gateway } from '../../gateway.js';
import type { Session } from '../../sessions/session.js';
import { dial } from '../../upstream/dial.js';
import { isInHost } from '../http/host.js';
import { basicCredentials, bearerToken } from '../http/identity.js';
import type { OpenStreams } from '../http/open-streams.js';
import { originNotAllowed } from '../http/origin.js';
import type { PlainHttpGuard } from '../http/plain-http.js';
import { logFailure, PROBLEM_TYPE, problemJson, STATUS_OF_ERROR } from '../http/problem.js';
import { routeWithSocket } from '../http/upgrades.js';

const LINGER = 5 * SECOND;
const HOOKS_PATH = '/lemonade/connect';

function refuse(client: Socket, error: GatewayError): void {
  const status = STATUS_OF_ERROR[error.code] === 401 ? 407 : STATUS_OF_ERROR[error.code];
  const body = problemJson(error, status);
  const { retryAfterSeconds } = error.facts;
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    `Content-Type: ${PROBLEM_TYPE}`,
    `Content-Length: ${Buffer.byteLength(body)}`,
    'Connection: close',
    ...(status === 407
      ? ['Basic', 'Bearer'].map((name) => `Proxy-Authenticate: ${name} realm="lemonade-gateway"`)
      : []),
    ...(retryAfterSeconds === undefined ? [] : [`Retry-After: ${retryAfterSeconds}`]),
  ];
  client.resume().end(`${head.join('\r\n')}\r\n\r\n${body}`);
  setTimeout(() => client.destroy(), LINGER).unref();
}

/** Checks Proxy-Authorization. Only a Bearer token has a session. */
async function authorize(gateway: Gateway, request: IncomingMessage): Promise<{ account: Account; session?: Session }> {
  const header = request.headers['proxy-authorization'];
  const credentials = basicCredentials(header);
  if (credentials) {
    const { name } = gateway.upstreams.choose(credentials.user, undefined);
    return { account: await gateway.accounts.logInBasic(credentials.on(name), request.socket.remoteAddress ?? '') };
  }
  const token = bearerToken(header);
  const session = token === undefined ? undefined : await gateway.sessions.find(token);
  if (session?.account && !session.account.credentials.isRejected) return { account: session.account, session };
  throw new GatewayError(
    'not_logged_in',
    "CONNECT needs Proxy-Authorization: Basic, or Bearer with a session's token.",
  );
}

async function dialInTime(target: HostAndPort, account: Account, { settings, connections }: Gateway): Promise<Socket> {
  const deadline = new AbortController();
  const expire = () =>
    deadline.abort(limitError('upstream_timeout', 'The target did not answer', settings, 'connectTimeout'));
  const timer = setTimeout(expire, settings.connectTimeout);
  const server = await connections
    .open(() => dial(target, deadline.signal), deadline.signal)
    .finally(() => clearTimeout(timer));
  try {
    account.charge(server);
    return server;
  } catch (error) {
    server.destroy();
    throw error;
  }
}

async function relay(gateway: Gateway, streams: OpenStreams, request: IncomingMessage, head: Buffer): Promise<void> {
  const { connect, origins, connectionIdleTimeout, clientTimeout } = gateway.settings;
  const { origin } = request.headers;
  const client = request.socket;
  if (connect.length === 0)
    throw new GatewayError('not_allowed', 'CONNECT is disabled. List its targets in the connect setting to enable it.');
  if (origin !== undefined && !origins.includes(origin.toLowerCase())) throw originNotAllowed();
  const { account, session } = await authorize(gateway, request);
  const asked = parseHostAndPort(request.url ?? '');
  const target = connect.find(({ host, port }) => host === asked?.host && port === asked.port);
  if (!target) throw new GatewayError('not_allowed', 'This host and port are not listed in the connect setting.');

  const permit = gateway.sessionLimiter.takeStream(account.foldedId);
  const server = await dialInTime(target, account, gateway).catch((error) => {
    permit.release();
    throw error;
  });
  const close = () => {
    client.destroy();
    server.destroy();
  };
  const releaseSession = session?.hold(close);
  // The gateway cannot see whether a command is running inside.
  const unregister = streams.add({ isIdle: true, close });
  const release = () => {
    server.destroy();
    unregister();
    releaseSession?.();
    permit.release();
  };
  if (client.destroyed || session?.isEnded) {
    close();
    return release();
  }
  client.once('close', release).setTimeout(connectionIdleTimeout, close);
  // What the server sent last may still be on its way to the client.
  server.once('close', () => client.setTimeout(clientTimeout).end(() => client.destroy()));
  client.write('HTTP/1.1 200 Connection Established\r\n\r\n');
  server.write(head);
  client.pipe(server).pipe(client);
}

type Accept = (request: IncomingMessage, head: Buffer) => void;

/** Sends each CONNECT through a route first, so that a host application's hooks can refuse it. */
function behindHooks(app: FastifyInstance, accept: Accept): Accept {
  const waiting = new WeakMap<IncomingMessage, () => void>();
  if (!app.supportedMethods.includes('CONNECT')) app.addHttpMethod('CONNECT');
  app.route({
    method: 'CONNECT',
    url: HOOKS_PATH,
    schema: { hide: true },
    handler(request, reply) {
      const resume = waiting.get(request.raw);
      if (!resume) throw new GatewayError('not_supported', 'CONNECT needs a connection of its own.');
      reply.hijack();
      resume();
    },
  });
  return (request, head) => {
    const { url } = request;
    waiting.set(request, () => accept(Object.assign(request, { url }), head));
    request.url = app.prefix.replace(/\/$/, '') + HOOKS_PATH;
    routeWithSocket(app, request, request.socket, head);
  };
}

/** HTTP CONNECT (binding draft, section 2.1.3). It has no path, so it is handled on the server and not by a route. */
export function addConnect(
  app: FastifyInstance,
  gateway: Gateway,
  streams: OpenStreams,
  plainHttp: PlainHttpGuard,
): void {
  async function serve(request: IncomingMessage, head: Buffer): Promise<void> {
    plainHttp.checkSocket(request.socket);
    return relay(gateway, streams, request, head);
  }

  function accept(request: IncomingMessage, head: Buffer): void {
    serve(request, head).catch((thrown) => {
      const error = asGatewayError(thrown);
      logFailure(app.log, error);
      refuse(request.socket, error);
    });
  }
  const admit = isInHost(app) ? behindHooks(app, accept) : accept;

  function onConnect(request: IncomingMessage, client: Socket | Http2ServerResponse, head: Buffer): void {
    if (client instanceof Http2ServerResponse) {
      const error = new GatewayError('not_supported', 'CONNECT needs HTTP/1.1.');
      client.writeHead(STATUS_OF_ERROR[error.code], { 'content-type': PROBLEM_TYPE }).end(problemJson(error));
      return;
    }
    // A socket error means that the client has gone. Its `close` event releases the relay.
    client.on('error', () => client.destroy());
    admit(request, head);
  }
  app.server.on('connect', onConnect);
  app.addHook('preClose', async () => {
    app.server.off('connect', onConnect);
  });
}
