import type { WebSocket } from 'ws';
import type { Limits } from '../../../config/settings.js';
import { closeWebSocket, keepAlive } from '../../http/websockets.js';
import { type Channel, MessageLink } from './message-link.js';
import type { ResumableStream } from './resumable-streams.js';

const NORMAL_CLOSURE = 1000;

export function serveOverWebSocket(
  socket: WebSocket,
  stream: ResumableStream,
  isResumed: boolean,
  limits: Limits,
): void {
  const channel: Channel = {
    send: (message) => socket.send(message),
    backlog: () => socket.bufferedAmount,
    close: (reason) => closeWebSocket(socket, reason),
    destroy: () => socket.terminate(),
  };
  const link = new MessageLink(channel, stream, isResumed);
  keepAlive(socket, limits);
  socket.on('message', link.receive).once('close', (code) => link.onChannelClosed(code === NORMAL_CLOSURE));
}
