import { concat, decode, toBytes } from '../../bytes.js';
import { LemonadeError, networkError } from '../../errors.js';
import { isDuplex } from '../../http/runtime.js';
import { Reader } from '../../reader.js';
import { CHUNK_BYTES, Pipe } from '../pipe.js';
import { TUNNEL_HEADERS, type Wire } from '../wire.js';
import type { ChannelListener, Message, OpenChannel } from './link.js';

// Frame layout: type (1 byte), length (3 bytes, big-endian), payload.
const [BINARY, TEXT] = [0, 1];

function frameOf(message: Message): Uint8Array {
  const bytes = toBytes(message);
  const { length } = bytes;
  return concat([Uint8Array.of(message === bytes ? BINARY : TEXT, length >> 16, length >> 8, length), bytes]);
}

async function listen(wire: Wire, frames: Pipe, signal: AbortSignal, { onMessage }: ChannelListener): Promise<never> {
  async function* body(): AsyncGenerator<Uint8Array> {
    for (let bytes = await wire.read(frames); bytes; bytes = await wire.read(frames)) yield bytes;
  }
  const { gateway, path } = wire;
  const headers = { ...TUNNEL_HEADERS, 'lemonade-mode': 'persistent', 'lemonade-protocol': 'lemonade.v1' };
  const answer = await gateway.send('POST', gateway.urlOf(path), { headers, body: body(), signal, timeoutMs: null });
  if (answer.status !== 200 || !answer.header('lemonade-protocol')) throw await answer.failure();
  const reader = new Reader(async () => (await answer.nextChunk()) ?? Promise.reject(networkError(undefined)));
  for (;;) {
    const [kind, high = 0, middle = 0, low = 0] = await reader.whole(4);
    const message = await reader.whole((high << 16) + (middle << 8) + low);
    onMessage(kind === TEXT ? decode(message) : message);
  }
}

export function chunkedFor(wire: Wire): OpenChannel {
  if (!isDuplex(wire.gateway.runtime)) {
    throw new LemonadeError('not_supported', "This runtime's fetch cannot stream in both directions at once.");
  }
  return (listener) => {
    const [frames, controller] = [new Pipe(() => wire.notify()), new AbortController()];
    // A proxy may wait for a first chunk before it passes the request on.
    frames.push(frameOf('{"received":0}'));
    listen(wire, frames, controller.signal, listener).catch(listener.onLost);
    return {
      // nginx stalls a large upload once the answer has begun.
      capacity: CHUNK_BYTES,
      send: (message) => frames.push(frameOf(message)),
      close() {
        controller.abort();
        frames.finish();
      },
    };
  };
}
