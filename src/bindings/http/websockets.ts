import type { Socket } from 'node:net';
import type { FastifyRequest } from 'fastify';
import type { WebSocket } from 'ws';
import type { ErrorCode, GatewayError } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { STATUS_OF_ERROR } from './problem.js';

export const CLOSE_TIMEOUT = 2 * SECOND;

// Close codes are from RFC 6455 §7.4.1.
const CLOSE_CODES: Partial<Record<ErrorCode, number>> = { shutting_down: 1001, too_big: 1009 };

export const offeredSubprotocols = ({ headers }: FastifyRequest): string[] | undefined =>
  headers['sec-websocket-protocol']?.split(',').map((name) => name.trim());

export function closeCodeFor(error: GatewayError | undefined): number {
  if (!error) return 1000;
  return CLOSE_CODES[error.code] ?? (STATUS_OF_ERROR[error.code] >= 500 ? 1011 : 1008);
}

export function closeWebSocket(socket: WebSocket, reason: GatewayError | undefined): void {
  socket.close(closeCodeFor(reason), reason?.code);
  setTimeout(() => socket.terminate(), CLOSE_TIMEOUT).unref();
}

/** Pings stop proxies from closing an idle WebSocket, and detect a dead client. */
export function keepAlive(socket: WebSocket, limits: Limits): void {
  let activeAt = Date.now();
  const markActive = () => {
    activeAt = Date.now();
  };
  let bytesRead = 0;
  const heartbeat = setInterval(() => {
    // A pong queues behind a large incoming message, so received bytes count as activity. ws exposes them only on its
    // private socket.
    const before = bytesRead;
    bytesRead = (socket as WebSocket & { _socket?: Socket })._socket?.bytesRead ?? 0;
    if (bytesRead > before && Date.now() - activeAt > limits.heartbeatInterval) markActive();
    // A paused socket cannot receive a pong, and the tunnel's own time-outs apply.
    if (socket.isPaused) markActive();
    if (Date.now() - activeAt > limits.heartbeatInterval + limits.clientTimeout) socket.terminate();
    else socket.ping();
  }, limits.heartbeatInterval);
  socket
    .on('pong', markActive)
    .on('message', markActive)
    .once('close', () => clearInterval(heartbeat));
}
