import type { Socket } from 'node:net';
import { SECOND } from '../common/units.js';

const LOGOUT_TIMEOUT_MS = 2 * SECOND;

/**
 * Sends LOGOUT on a connection with no running command. Destroys the socket if the server does not close it in time.
 */
export function logOutAndClose(socket: Socket, firstEndIdle = false): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LOGOUT_TIMEOUT_MS);
  socket.once('close', () => clearTimeout(timer));
  socket.removeAllListeners('data');
  socket.on('data', (chunk: Buffer) => {
    if (/^bye (?:OK|NO|BAD)/im.test(chunk.toString('latin1'))) socket.end();
  });
  socket.resume();
  socket.write(`${firstEndIdle ? 'DONE\r\n' : ''}bye LOGOUT\r\n`);
}
