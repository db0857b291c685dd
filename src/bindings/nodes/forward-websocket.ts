import type { FastifyRequest } from 'fastify';
import type { WebSocket } from 'ws';
import type { Peer } from '../../cluster/nodes.js';
import { GatewayError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { keepAlive, offeredSubprotocols } from '../http/websockets.js';
import { ws } from '../http/ws.js';
import type { Forwarder } from './forward.js';

/** Opens a paused WebSocket to the peer. Resolves to undefined if the peer is unreachable. */
export function connectToPeer(
  request: FastifyRequest,
  peer: Peer,
  forwarder: Forwarder,
  limits: Limits,
): Promise<WebSocket | undefined> {
  const protocols = offeredSubprotocols(request);
  const socket = new ws.WebSocket(new URL(peer.url).origin.replace(/^http/, 'ws') + request.url, protocols, {
    headers: forwarder.hopHeaders(request),
    agent: forwarder.agentFor(peer),
    handshakeTimeout: limits.connectTimeout,
    perMessageDeflate: false,
  });
  return new Promise((resolve, reject) => {
    // Before `open`, the caller retries and then reports `owner_unavailable`. After it, `close` ends the client's socket.
    socket.on('error', () => resolve(undefined));
    socket.once('open', () => {
      socket.pause();
      resolve(socket);
    });
    socket.once('unexpected-response', (_request, { statusCode }) => {
      if (statusCode === 410)
        reject(new GatewayError('outcome_unknown', 'This stream has ended. Its last commands may have run.'));
      socket.terminate();
    });
  });
}

function relayMessages(from: WebSocket, to: WebSocket): void {
  from.on('message', (bytes: Buffer, binary) => {
    to.send(bytes, { binary }, () => from.resume());
    if (to.bufferedAmount > MiB) from.pause();
  });
  // 1005 and 1006 mean that no close code arrived, and must not be sent (RFC 6455 section 7.4.1).
  from.once('close', (code, reason) => (code === 1005 || code === 1006 ? to.terminate() : to.close(code, reason)));
}

export function joinWebSockets(client: WebSocket, peer: WebSocket, limits: Limits): void {
  if (peer.readyState !== peer.OPEN) client.terminate();
  for (const socket of [client, peer]) keepAlive(socket, limits);
  relayMessages(client, peer);
  relayMessages(peer, client);
  peer.resume();
}
