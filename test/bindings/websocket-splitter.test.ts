import { once } from 'node:events';
import websocket from '@fastify/websocket';
import fc from 'fast-check';
import Fastify from 'fastify';
import { expect, it, onTestFinished } from 'vitest';
import * as ws from 'ws';
import { MAX_WHOLE_BYTES, MessageSplitter } from '../../src/bindings/http/websocket-splitter.js';
import lemonadeGateway from '../../src/index.js';
import { clientOf, startGateway, upstreamOf } from '../support/gateway.js';
import { accountWith, literal, message, newUser, storedMessage } from '../support/mail.js';
import { SEEDED } from '../support/wire.js';

const { Receiver, Sender, WebSocket } = ws as any;
const [CONTINUATION, TEXT, BINARY, PING] = [0, 1, 2, 9];
const generateMask = (mask: Buffer) => mask.set([1, 2, 4, 8]);
const frame = (opcode: number, data: Buffer, fin = true, more = {}): Buffer =>
  Buffer.concat(Sender.frame(data, { opcode, fin, mask: true, generateMask, readOnly: true, ...more }));
const LARGE = Buffer.alloc(200_000, 'Lemons ');

function parse(frames: Buffer[], cuts = [65_536], maxMessageBytes = 1 << 20) {
  const splitter = new MessageSplitter({ maxMessageBytes, keepsText: true });
  const seen = { messages: [] as Buffer[], kinds: [] as boolean[], pings: 0 };
  const receiver = new Receiver({ isServer: true })
    .on('message', (bytes: Buffer, isBinary: boolean) => seen.messages.push(bytes) && seen.kinds.push(isBinary))
    .on('ping', () => seen.pings++)
    .on('error', () => {});
  const all = Buffer.concat(frames);
  for (let [start, index] = [0, 0]; start < all.length; start += cuts[index++] ?? 65_536) {
    for (const bytes of splitter.push(all.subarray(start, start + (cuts[index] ?? 65_536)))) receiver.write(bytes);
  }
  return { ...seen, error: receiver.errored?.code };
}

it('keeps every byte and ping, and small messages whole, however frames and packets are cut', () => {
  const sizes = fc.array(fc.constantFrom(0, 1, 125, 126, 40_000, 65_536, 65_537, 150_001), {
    minLength: 1,
    maxLength: 3,
  });
  const cuts = fc.array(fc.constantFrom(1, 2, 3, 7, 130, 40_008, 300_000), { maxLength: 20 });
  fc.assert(
    fc.property(fc.array(sizes, { maxLength: 3 }), cuts, (messages, packets) => {
      const payloads = messages.map((each) => each.map((size) => LARGE.subarray(3, 3 + size)));
      const frames = payloads.flatMap((fragments) =>
        fragments.flatMap((data, index) => [
          frame(index ? CONTINUATION : BINARY, data, index === fragments.length - 1),
          frame(PING, Buffer.from('x')),
        ]),
      );
      const seen = parse(frames, packets);
      expect([seen.error, seen.pings]).toEqual([undefined, frames.length / 2]);
      expect(Buffer.concat(seen.messages).equals(Buffer.concat(payloads.flat()))).toBe(true);
      expect(seen.messages.every(({ length }) => length <= MAX_WHOLE_BYTES)).toBe(true);
      const lengths = payloads.map((each) => Buffer.concat(each).length);
      if (lengths.every((length) => length <= MAX_WHOLE_BYTES))
        expect(seen.messages.map(({ length }) => length)).toEqual(lengths);
    }),
    SEEDED,
  );
});

it('keeps a fragmented control message as one text', () => {
  const { messages, kinds } = parse([frame(TEXT, Buffer.from('{"a"'), false), frame(CONTINUATION, Buffer.from(':1}'))]);
  expect([`${messages}`, kinds]).toEqual(['{"a":1}', [false]]);
});

it.each([
  ['a frame over the limit', [frame(BINARY, Buffer.concat([LARGE, LARGE]))], /PAYLOAD_LENGTH/],
  ['fragments over the limit', [frame(BINARY, LARGE, false), frame(CONTINUATION, LARGE)], /PAYLOAD_LENGTH/],
  ['a message inside another', [frame(BINARY, LARGE, false), frame(BINARY, LARGE.subarray(0, 5))], /RSV/],
  ['a continuation of nothing', [frame(CONTINUATION, LARGE)], /RSV/],
  ['a compressed message', [frame(BINARY, LARGE, true, { rsv1: true })], /RSV/],
  ['a frame without a mask', [frame(BINARY, LARGE, true, { mask: false })], /EXPECTED_MASK/],
])('lets the parser refuse %s', (_, frames, code) => {
  expect(parse(frames, undefined, 300_000).error).toMatch(code);
});

async function startHost() {
  const app = Fastify();
  onTestFinished(() => app.close());
  await app.register(websocket, { options: { perMessageDeflate: true } });
  await app.register(lemonadeGateway, upstreamOf());
  return clientOf(await app.listen({ host: '127.0.0.1', port: 0 }));
}

async function open(gateway: ReturnType<typeof clientOf>, user: string, path: string) {
  const socket = new WebSocket(gateway.url + path, {
    headers: { authorization: `Bearer ${await gateway.logIn(user)}` },
  });
  onTestFinished(() => socket.terminate());
  let heard = '';
  socket.on('message', (bytes: Buffer) => {
    heard += bytes;
  });
  await once(socket, 'open');
  return { socket, heard: () => heard };
}

it.each([
  ['its own', () => startGateway()],
  ["a host application's", startHost],
])('passes a large message on before its end, with %s WebSocket server', async (_, start) => {
  const [{ user, direct }, gateway] = [await accountWith(), await start()];
  const mail = message('Large', 'Grüße 😀\r\n'.repeat(30_000));
  const tunnel = await open(gateway, user, '/lemonade/ws');
  tunnel.socket.send(`a APPEND INBOX ${literal(mail)}\r\n`, { fin: false });
  await expect.poll(tunnel.heard, { timeout: 10_000 }).toMatch(/^a OK/m);
  expect(`${await storedMessage(direct, 1)}`).toBe(mail);

  const { socket } = await open(gateway, user, '/events');
  socket.send(LARGE, { fin: false });
  expect((await once(socket, 'close'))[0]).toBe(1006);
});

it('closes with 1009 for a message over max-websocket-message', async () => {
  const { socket } = await open(await startGateway({ maxWebsocketMessage: '100KiB' }), newUser(), '/lemonade/ws');
  socket.send(LARGE);
  expect((await once(socket, 'close'))[0]).toBe(1009);
});
