import { Readable, Writable } from 'node:stream';
import type { WebSocket } from 'ws';
import { SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { OUTPUT_BUFFER_BYTES } from '../http/streamed-answer.js';
import { keepAlive } from '../http/websockets.js';

const ABNORMAL_CLOSURE = 1006;
// Commands sent just before a clean close still run, as they would over TCP, but not for ever.
const DRAIN_TIMEOUT_MS = 5 * SECOND;

/** A WebSocket as two byte streams, each with back-pressure, kept alive by pings. */
export function streamsOf(socket: WebSocket, limits: Limits): { input: Readable; output: Writable } {
  const input = new Readable({ read: () => socket.resume() });
  const output = new Writable({
    highWaterMark: OUTPUT_BUFFER_BYTES,
    autoDestroy: false,
    writev(writes: { chunk: Buffer }[], done) {
      const chunks = writes.map(({ chunk }) => chunk);
      socket.send(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks), { binary: true }, () => done());
    },
  });

  keepAlive(socket, limits);
  socket.on('message', (bytes: Buffer) => {
    if (bytes.length > 0 && !input.push(bytes)) socket.pause();
  });
  socket.once('close', (code) => {
    input.push(null);
    if (code === ABNORMAL_CLOSURE) output.destroy();
    else setTimeout(() => output.destroy(), DRAIN_TIMEOUT_MS).unref();
  });
  return { input, output };
}
