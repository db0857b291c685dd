import { type IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { WebSocket, WebSocketServer } from 'ws';
import { KiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { ws } from './ws.js';

/** What the client sent after the headers, for each request that Node has left us with its socket. */
const heads = new WeakMap<IncomingMessage, Buffer>();
/** The WebSocket paths of each gateway on a server. */
const mounts = new WeakMap<Server, Set<Set<string>>>();

// Node emits `upgrade` only if it has a listener. Ours does nothing, as `emit` itself diverts the request.
const placeholder = (): void => {};

export const offersWebSocket = ({ headers }: IncomingMessage): boolean =>
  headers.upgrade?.toLowerCase() === 'websocket';

export const isWebSocket = ({ raw }: FastifyRequest): boolean => heads.has(raw) && raw.method !== 'CONNECT';

export const hostTakesUpgrades = (server: Server): boolean =>
  server.listeners('upgrade').some((listener) => listener !== placeholder);

/** Passes an upgrade or a CONNECT through the router and its hooks. Any ordinary answer ends the connection. */
export function routeWithSocket(app: FastifyInstance, request: IncomingMessage, socket: Socket, head: Buffer): void {
  heads.set(request, head);
  socket.on('error', () => socket.destroy());
  const response = new ServerResponse(request).once('finish', () => socket.destroy());
  response.shouldKeepAlive = false;
  try {
    response.assignSocket(socket);
    app.routing(request, response);
  } catch (error) {
    // The request was pipelined behind one that is still being answered.
    app.log.debug({ err: error }, 'upgrade failed');
    socket.destroy();
  }
}

// A host's router may ignore a trailing slash, and some parse a semicolon as the start of the query.
const pathOf = (url = ''): string => url.replace(/[?;].*/, '').replace(/\/$/, '');

/**
 * Every listener gets every upgrade, and a host's WebSocket server answers or destroys those that it does not know.
 * So only `emit` can give each upgrade to one side.
 */
function divertUpgrades(app: FastifyInstance): Set<Set<string>> {
  const { server } = app;
  const gateways = new Set<Set<string>>();
  const isOurs = (request: IncomingMessage) =>
    gateways.size > 0 &&
    (!hostTakesUpgrades(server) ||
      (offersWebSocket(request) && [...gateways].some((paths) => paths.has(pathOf(request.url)))));
  const emit: (event: string, ...values: unknown[]) => boolean = server.emit;
  server.emit = (event: string, ...values: unknown[]) => {
    if (event !== 'upgrade' || !isOurs(values[0] as IncomingMessage)) return emit.call(server, event, ...values);
    routeWithSocket(app, ...(values as [IncomingMessage, Socket, Buffer]));
    return true;
  };
  mounts.set(server, gateways);
  return gateways;
}

/** Takes the upgrades for the later routes of `app` that have `isStream`, and leaves a host application its own. */
export function takeUpgrades(app: FastifyInstance): void {
  const gateways = mounts.get(app.server) ?? divertUpgrades(app);
  const paths = new Set<string>();
  gateways.add(paths);
  app.server.on('upgrade', placeholder);
  app.addHook('onRoute', ({ url, config }) => void (config?.isStream && paths.add(url)));
  app.addHook('preClose', async () => {
    gateways.delete(paths);
    app.server.off('upgrade', placeholder);
  });
}

/** Completes the handshake, with the first subprotocol offered. `serve` is not called if that fails. */
export function acceptWebSocket(reply: FastifyReply, limits: Limits, serve: (socket: WebSocket) => unknown): never {
  const { raw, log } = reply.hijack().request;
  const maxPayload = limits.maxWebsocketMessage;
  const maxFragments = Math.max(16_384, Math.ceil(maxPayload / KiB));
  // Text frames are bytes too, and may be cut in the middle of a character. A compressed message could not be split.
  const options = { maxPayload, maxFragments, skipUTF8Validation: true, perMessageDeflate: false };
  // A host may rely on this option of its @fastify/websocket to guard every WebSocket.
  const { verifyClient } = (reply.server as { websocketServer?: WebSocketServer }).websocketServer?.options ?? {};
  const server = new ws.WebSocketServer({ ...options, verifyClient, noServer: true, clientTracking: false });
  server.handleUpgrade(raw, raw.socket, heads.get(raw) as Buffer, async (socket) => {
    // ws closes the socket after an error, with the matching close code.
    socket.on('error', (error) => log.debug({ err: error }, 'WebSocket failed'));
    try {
      await serve(socket);
    } catch (error) {
      log.error({ err: error }, 'WebSocket failed');
      socket.terminate();
    }
  });
  return undefined as never;
}
