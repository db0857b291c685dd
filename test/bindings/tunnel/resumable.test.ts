import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { CountedStream } from '../../../src/bindings/tunnel/resumable/counted-stream.js';
import { sharedGateway, startGateway, type TestGateway } from '../../support/gateway.js';
import { beginRequest, responseTo, TUNNEL_TYPE } from '../../support/http.js';
import { ImapClient } from '../../support/imap-client.js';
import { accountWith, countIn, largeMessage, literalIn, message, sha256, storedMessage } from '../../support/mail.js';
import { onRedis } from '../../support/nodes.js';
import { settled, startWiretap } from '../../support/tcp.js';

const gateway = sharedGateway();

/** A client written from docs/resuming.md alone. */
function newClient() {
  const client = {
    token: '',
    heard: '',
    sent: '',
    acknowledges: true,
    socket: undefined as unknown as WebSocket,
    async connect(url: string) {
      const protocols = ['lemonade.v1', ...(client.token ? [`resume.${client.token}`] : [])];
      const socket = new WebSocket(`${url.replace('http', 'ws')}/lemonade/ws`, protocols);
      onTestFinished(() => socket.terminate());
      client.socket?.removeAllListeners('message');
      client.socket = socket;
      socket.on('open', () => client.acknowledge());
      socket.on('message', (bytes: Buffer, isBinary) => {
        if (isBinary) client.heard += bytes.toString('latin1');
        if (isBinary && client.acknowledges) client.acknowledge();
      });
      const { token, received } = JSON.parse((await once(socket, 'message'))[0]);
      client.token = token;
      socket.send(Buffer.from(client.sent.slice(received)));
    },
    acknowledge: () => client.socket.send(JSON.stringify({ received: client.heard.length })),
    write(text: string) {
      client.sent += text;
      client.socket.send(Buffer.from(text));
    },
    until: (pattern: RegExp) => expect.poll(() => pattern.test(client.heard)).toBe(true),
    post(node: TestGateway, body: string, offset = client.sent.length) {
      const counts = { 'lemonade-offset': offset, 'lemonade-received': client.heard.length };
      const headers = { ...TUNNEL_TYPE, 'lemonade-resume': client.token, ...counts, prefer: 'wait=5' };
      return node.request('POST', '/lemonade/resume', { body, headers });
    },
  };
  return client;
}

async function loggedIn(node: TestGateway, mails: string[] = []) {
  const [{ user, direct }, client] = [await accountWith(mails), newClient()];
  await client.connect(node.url);
  client.write(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
  await client.until(/^b OK/m);
  return { client, direct };
}

it('resumes in the middle of a literal, up and down, through another node', async () => {
  const options = onRedis();
  const [one, other] = [await startGateway(options), await startGateway(options)];
  const large = largeMessage(4);
  const { client, direct } = await loggedIn(one, [large]);
  const mail = message('Resumed');
  client.write(`c APPEND INBOX {${mail.length}+}\r\n${mail.slice(0, 20)}`);
  client.socket.terminate();
  client.sent += mail.slice(20, 40);
  await client.connect(other.url);
  client.acknowledges = false;
  client.write(`${mail.slice(40)}\r\nd FETCH 1 BODY[]\r\n`);
  await client.until(/^100 /m);

  // The old link is still open, as after a change of network.
  client.acknowledges = true;
  await client.connect(one.url);
  await client.until(/^d OK/m);
  expect([sha256(literalIn(client.heard)), `${await storedMessage(direct, 2)}`, await countIn(direct)]).toEqual([
    sha256(large),
    mail,
    2,
  ]);
});

it('goes on by POST, where any request is safe to repeat', async () => {
  const options = onRedis();
  const [one, other] = [await startGateway(options), await startGateway(options)];
  const { client, direct } = await loggedIn(one, [message('Copied')]);
  client.socket.terminate();
  const first = await client.post(other, 'c COPY 1 INBOX\r\n');
  const again = await client.post(one, 'c COPY 1 INBOX\r\n');
  expect([first.status, again.text.startsWith(first.text)]).toEqual([200, true]);
  await expect.poll(async () => (await client.post(one, '')).text).toMatch(/^c OK/m);
  expect(await countIn(direct)).toBe(2);
  expect((await client.post(one, 'x', 10_000)).json.detail).toContain('missing');
});

it('holds a bounded amount for a client that acknowledges nothing', async () => {
  const { client } = await loggedIn(gateway, [largeMessage(4)]);
  const before = client.heard.length;
  client.acknowledges = false;
  client.write('c FETCH 1 BODY[]\r\n');
  await client.until(/^100 /m);
  expect((await settled(() => client.heard.length)) - before).toBeLessThanOrEqual(2 ** 20);
});

it.each([
  ['was not resumed in time', (socket: WebSocket) => socket.terminate(), '100ms'],
  ['was closed on purpose', (socket: WebSocket) => socket.close(1000), '1h'],
  ['acknowledged what was never sent', (socket: WebSocket) => socket.send('{"received":99999999}'), '1h'],
  ['sent a note that is none', (socket: WebSocket) => socket.send('a NOOP'), '1h'],
  ['sent more than the window', (socket: WebSocket) => socket.send(Buffer.alloc(2 ** 21)), '1h'],
])('ends a stream that %s, and says 410 afterwards', async (_, leave, resumeTimeout) => {
  const wiretap = await startWiretap();
  const own = await startGateway({ imap: wiretap.imap, resumeTimeout });
  const { client } = await loggedIn(own);
  leave(client.socket);
  await expect.poll(() => wiretap.sockets.size).toBe(0);
  await expect(client.connect(own.url)).rejects.toThrow('410');
  expect((await client.post(own, '')).json.code).toBe('outcome_unknown');
  expect(own.log.join()).not.toContain(client.token.slice(12));
});

it('ends a stream whose client acknowledges what it does not read', async () => {
  const wiretap = await startWiretap();
  const { client } = await loggedIn(await startGateway({ imap: wiretap.imap }), [largeMessage(8)]);
  client.write('c FETCH 1 BODY[]\r\n'.repeat(20));
  client.socket.pause();
  for (let received = 0; wiretap.sockets.size > 0 && received < 150e6; received += 500_000) {
    await expect.poll(() => wiretap.counts.bytesDown > received + 700_000 || wiretap.sockets.size === 0).toBe(true);
    client.socket.send(JSON.stringify({ received }));
  }
  expect(wiretap.counts.bytesDown).toBeLessThan(50e6);
});

it('logs the loss of its mail server', async () => {
  const wiretap = await startWiretap();
  const own = await startGateway({ imap: wiretap.imap });
  const { client } = await loggedIn(own);
  await wiretap.cutAll();
  await client.until(/^\* BYE/m);
  expect(own.log.join()).toContain('upstream_closed');
});

it('closes with 1000 once the answer to LOGOUT is acknowledged', async () => {
  const { client } = await loggedIn(gateway);
  client.acknowledges = false;
  client.write('c LOGOUT\r\n');
  await client.until(/^c OK/m);
  await sleep(50);
  const closed = once(client.socket, 'close');
  client.acknowledge();
  expect((await closed)[0]).toBe(1000);
});

it('passes each byte on once, however pieces overlap', () => {
  const steps = fc.array(fc.record({ text: fc.string(), back: fc.nat(30), acknowledges: fc.boolean() }));
  fc.assert(
    fc.property(steps, (all) => {
      const [sender, receiver] = [new CountedStream(), new CountedStream()];
      let heard = '';
      for (const { text, back, acknowledges } of all) {
        sender.write(text);
        const offset = Math.max(sender.acknowledged, receiver.received - back);
        receiver.receive(sender.pendingFrom(offset), offset);
        heard += receiver.read() ?? '';
        if (acknowledges) sender.acknowledge(receiver.received);
      }
      expect(heard).toBe(all.map(({ text }) => text).join(''));
    }),
    { seed: 5 },
  );
});

it('is framed in a persistent request, answers a ping, and ends at a malformed frame', async () => {
  const frame = (kind: number, text: string) => `${String.fromCharCode(kind, 0, 0, text.length)}${text}`;
  const headers = { ...TUNNEL_TYPE, 'transfer-encoding': 'chunked', 'lemonade-protocol': 'lemonade.v1' };
  const request = beginRequest('POST', `${gateway.url}/lemonade`, { headers });
  for (const byte of frame(0, 'a NOOP\r\n') + frame(1, '{"received":0,"ping":true}')) request.write(byte);
  const client = ImapClient.over(
    await responseTo(request),
    (bytes) => request.write(bytes),
    () => request.destroy(),
  );
  const heard = await client.until(/a OK/);
  const resume = { headers: { 'lemonade-resume': /"token":"(.*?)"/.exec(heard)?.[1] } };
  expect(heard).toMatch(/\{"token".*\{"received":\d\}/s);
  client.write('b NOOP\r\n');
  await client.closed();
  expect((await gateway.request('DELETE', '/lemonade/resume', resume)).status).toBe(410);
});

it('shows a new token to a script, but never to a request that came with the cookie', async () => {
  const first = await gateway.post('');
  const login = await gateway.post(`a LOGIN ${(await accountWith()).user} secret`, { cookie: first.cookie });
  expect([first.headers['lemonade-token'], login.cookie?.length, login.headers['lemonade-token']]).toEqual([
    first.cookie,
    43,
    undefined,
  ]);
});
