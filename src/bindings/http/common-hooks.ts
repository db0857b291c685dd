import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';

export const LINGER = 5 * SECOND;

/**
 * Drains the request body briefly after an early response: closing at once would reset the connection, and the client
 * could lose that response. A longer upload is cut off.
 */
function discardUpload(request: IncomingMessage): void {
  if (request.complete) return;
  request.unpipe().removeAllListeners('readable').resume();
  setTimeout(() => request.complete || request.socket.destroy(), LINGER).unref();
}

/** Cuts off a client that stops reading the rest of its answer. */
export function limitStall(response: ServerResponse, limits: Limits): void {
  // A response injected by a host application's tests has no socket.
  if (response.socket?.setTimeout) response.setTimeout(limits.clientTimeout, () => response.destroy());
}

/** A fragment must not be stored or sent as a whole (RFC 9110 §14.5). tus has offsets of its own. */
function isFragment(request: FastifyRequest): boolean {
  if (request.headers['content-range'] === undefined || !['PUT', 'POST'].includes(request.method)) return false;
  return !/\/uploads(?:\/|\/:id)?$/.test(request.routeOptions.url ?? '');
}

/** Node gives an upgrade an empty body, and a host application's @fastify/websocket passes upgrades to any route. */
const isUpgrade = ({ raw }: FastifyRequest): boolean =>
  raw.method !== 'CONNECT' && 'upgrade' in raw && Boolean(raw.upgrade);

/** Adds the headers, request checks and time-outs that apply to every route. */
export function addCommonHooks(app: FastifyInstance, limits: Limits): void {
  app.addHook('onRequest', (request, reply, done) => {
    // All users share the same URLs.
    reply.header('cache-control', 'private, no-store').header('x-content-type-options', 'nosniff');
    const encoding = request.headers['content-encoding'] ?? 'identity';
    if (isUpgrade(request) && !request.is404 && !request.routeOptions.config.isStream) {
      done(invalidRequest('This URL takes no Upgrade. The WebSockets are at /lemonade/ws and /events.'));
    } else if (encoding.toLowerCase() !== 'identity') {
      done(new GatewayError('unsupported_media_type', 'A request body must not have a Content-Encoding.'));
    } else if (isFragment(request)) {
      done(invalidRequest('A body must come whole, without Content-Range. /uploads takes a file in pieces.'));
    } else done();
  });

  app.addHook('onSend', ({ raw }, reply, _payload, done) => {
    done();
    // By now the system has taken all of a small answer, which then needs no timer. HTTP/2 cannot tell.
    if (raw.httpVersionMajor > 1 || !reply.raw.writableFinished) limitStall(reply.raw, limits);
  });

  app.addHook('onResponse', (request, _reply, done) => {
    // Node has let go of an upgrade's socket, and a host's later hook that would close it has not run after a refusal.
    if (isUpgrade(request)) request.raw.socket.destroy();
    else if (request.raw.complete === false) discardUpload(request.raw);
    done();
  });
}
