import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import sharp from 'sharp';
import { WebSocket } from 'ws';
import { MiB, SECOND } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { startSink } from '../../test/support/submission.js';
import type { MailServer } from '../support/mail-server.js';
import { isFinishedOrRefused, type Outcome, type OverloadTrial, type Reply, type SmallNode, tally } from './trial.js';

const AT_ONCE = 12;
const ENVELOPE = { from: 'heavy@example.com', to: 'you@example.com' };
const JSON_TYPE = { 'content-type': 'application/json' };

const atOnce = <Result>(job: (index: number) => Promise<Result>, count = AT_ONCE): Promise<Result[]> =>
  Promise.all(Array.from({ length: count }, (_, index) => job(index)));
const linesOf = (bytes: number, lineEnd = '\r\n'): string => `${'x'.repeat(76)}${lineEnd}`.repeat(bytes / 78);
const succeeded = (replies: Pick<Reply, 'status'>[]): number =>
  replies.filter(({ status }) => status >= 200 && status < 300).length;
// A fault names the limit in its text.
const isRefusedBySoap = ({ status, start, retryAfter }: Reply): boolean =>
  [429, 503].includes(status) && retryAfter !== undefined && /\(max-[a-z-]+ is .*PROBLEM/s.test(start);
const outcomeOf = (replies: Reply[]): Outcome => ({
  result: tally(replies),
  isRight: replies.every((each) => isFinishedOrRefused(each) || isRefusedBySoap(each)) && succeeded(replies) > 0,
});

async function tokenOf(node: SmallNode, user: string): Promise<string> {
  const body = JSON.stringify({ user, password: PASSWORD });
  const answer = await fetch(`${node.url}/session`, { method: 'POST', body, headers: JSON_TYPE });
  return ((await answer.json()) as { token: string }).token;
}

/** A submission server that counts messages, and keeps none. */
export async function startCountingSink() {
  let count = 0;
  const { smtp, stop } = await startSink({
    onData: (stream, _session, done) =>
      void stream.resume().once('end', () => {
        count++;
        done();
      }),
  });
  return { flags: ['--smtp', smtp, '--sent-copy=false'], count: () => count, stop };
}

const OUTBOX_BODIES = {
  'JSON bodies with an attachment': () => ({
    body: Buffer.from(
      JSON.stringify({ ...ENVELOPE, attachments: [{ content: randomBytes(18 * MiB).toString('base64') }] }),
    ),
    headers: JSON_TYPE,
  }),
  'JSON bodies of text, without a length': () => ({
    body: Buffer.from(JSON.stringify({ ...ENVELOPE, text: `😀${linesOf(24 * MiB, '\n')}` })),
    headers: { ...JSON_TYPE, 'transfer-encoding': 'chunked' },
  }),
  forms: () => ({
    body: Buffer.from(
      `${Object.entries({ ...ENVELOPE, text: linesOf(24 * MiB) })
        .map(([name, value]) => `--b\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${value}\r\n`)
        .join('')}--b--\r\n`,
    ),
    headers: { 'content-type': 'multipart/form-data; boundary=b' },
  }),
};
type OutboxKind = keyof typeof OUTBOX_BODIES;

/** The node needs a submission server. */
export function sendLargeBodies(node: SmallNode, user: string, kind: OutboxKind = 'JSON bodies with an attachment') {
  const options = OUTBOX_BODIES[kind]();
  return atOnce(() => node.send(user, 'POST', '/outbox', options));
}

/** Returns how many of the APPENDs the server confirmed. */
export async function appendOverWebSockets(node: SmallNode, user: string): Promise<number> {
  const mail = `Subject: Large\r\n\r\n${linesOf(48 * MiB)}`;
  const command = Buffer.from(`a APPEND INBOX {${mail.length}+}\r\n${mail}\r\n`);
  const headers = { authorization: `Bearer ${await tokenOf(node, user)}` };
  const confirmed = await atOnce(async () => {
    // A mask of zeros spares this process a copy for each socket.
    const socket = new WebSocket(`${node.url}/lemonade/ws`, { headers, generateMask: (mask) => mask.fill(0) });
    const answered = new Promise<boolean>((resolve) => {
      socket.on('message', (bytes) => /^a /m.test(`${bytes}`) && resolve(/^a OK/m.test(`${bytes}`)));
      socket.on('error', () => resolve(false)).on('close', () => resolve(false));
    });
    socket.once('open', () => socket.send(command));
    return answered.finally(() => socket.terminate());
  });
  return confirmed.filter(Boolean).length;
}

/** Neither kind of WebSocket takes such a message. Returns how many of them the node closed. */
export async function floodWebSockets(node: SmallNode, user: string): Promise<number> {
  const [bytes, headers] = [Buffer.alloc(48 * MiB, 'x'), { authorization: `Bearer ${await tokenOf(node, user)}` }];
  const closed = await atOnce(async (index) => {
    const [path, protocols] = index % 2 ? ['/events', []] : ['/lemonade/ws', ['lemonade.v1']];
    const socket = new WebSocket(node.url + path, protocols, { headers, generateMask: (mask) => mask.fill(0) });
    await once(socket, 'open');
    socket.on('error', () => {}).send(bytes);
    const isClosed = new Promise((resolve) => socket.once('close', () => resolve(true)));
    return Promise.race([isClosed, sleep(20 * SECOND, false, { ref: false })]).finally(() => socket.terminate());
  }, 2 * AT_ONCE);
  return closed.filter(Boolean).length;
}

export async function appendBySoap(node: SmallNode, user: string): Promise<Reply[]> {
  const call = `<APPEND><P>INBOX</P><T>Subject: Large\n\n${linesOf(24 * MiB, '\n')}</T></APPEND>`;
  const body = Buffer.from(
    `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>${call}</Body></Envelope>`,
  );
  const headers = { 'content-type': 'text/xml', authorization: `Bearer ${await tokenOf(node, user)}` };
  return atOnce((index) =>
    node.send(user, 'POST', '/lemonade/soap', { body, headers: { ...headers, 'lemonade-tunnel': `t${index}` } }),
  );
}

async function store(server: MailServer, user: string, ...messages: string[]): Promise<void> {
  const client = await server.connect(user);
  for (const message of messages) await client.append('INBOX', message);
  await client.logout();
}

/** As the first message of an empty INBOX. */
export async function storeLargeImage(server: MailServer, users: string[]): Promise<void> {
  const image = await sharp({ create: { width: 6000, height: 4000, channels: 3, background: 'orange' } })
    .jpeg({ progressive: true })
    .toBuffer();
  const encoded = image.toString('base64').replace(/.{76}/g, '$&\r\n');
  for (const user of users)
    await store(server, user, `Content-Type: image/jpeg\r\nContent-Transfer-Encoding: base64\r\n\r\n${encoded}\r\n`);
}

export const convertImages = (node: SmallNode, users: string[]): Promise<Reply[]> =>
  atOnce((index) => node.send(users[index % users.length], 'GET', '/mail/INBOX/1/body/1/convert/image/jpeg'));

/** Uploads that stop just before their end. Returns the function that drops them. */
export async function stallUploads(node: SmallNode, users: string[]): Promise<() => void> {
  const bytes = Buffer.alloc(60 * MiB, ' ');
  const headers = { ...JSON_TYPE, 'content-length': bytes.length + 1 };
  const requests = users.map((user) =>
    request(`${node.url}/outbox`, { method: 'POST', headers, auth: `${user}:${PASSWORD}` }).on('error', () => {}),
  );
  await Promise.all(requests.map((each) => new Promise((resolve) => each.write(bytes, resolve))));
  return () => {
    for (const each of requests) each.destroy();
  };
}

function withSink(name: string, load: (node: SmallNode) => Promise<Reply[]>): OverloadTrial {
  return {
    name,
    async run(_server, start) {
      const sink = await startCountingSink();
      const replies = await start(sink.flags).then(load).finally(sink.stop);
      const { result, isRight } = outcomeOf(replies);
      return {
        result: `${result}, ${sink.count()} delivered`,
        isRight: isRight && sink.count() === succeeded(replies),
      };
    },
  };
}

const usersNamed = (name: string): string[] => Array.from({ length: AT_ONCE }, (_, index) => `${name}${index}`);

export const BODY_TRIALS: OverloadTrial[] = [
  ...(Object.keys(OUTBOX_BODIES) as OutboxKind[]).map((kind) =>
    withSink(`bodies: 12 /outbox ${kind}, 24 MiB each`, (node) => sendLargeBodies(node, 'sender', kind)),
  ),
  withSink('bodies: those 12 sends, beside 12 stalled uploads of 60 MiB', async (node) => {
    const drop = await stallUploads(node, usersNamed('staller'));
    return sendLargeBodies(node, 'sender').finally(drop);
  }),
  {
    name: 'bodies: 12 WebSocket messages of 48 MiB',
    async run(_server, start) {
      const stored = await appendOverWebSockets(await start(), 'appender');
      return { result: `${stored} stored`, isRight: stored === AT_ONCE };
    },
  },
  {
    name: 'bodies: 48 MiB on each of 12 resumable and 12 event WebSockets',
    async run(_server, start) {
      const closed = await floodWebSockets(await start(), 'flooder');
      return { result: `${closed} closed`, isRight: closed === 2 * AT_ONCE };
    },
  },
  {
    name: 'bodies: 12 SOAP calls of 24 MiB',
    run: async (_server, start) => outcomeOf(await appendBySoap(await start(), 'soaper')),
  },
  {
    name: 'bodies: 200 JSON bodies of 1 MiB before login',
    async run(_server, start) {
      const [node, body] = [await start(), Buffer.from(`[${'{},'.repeat(349_000)}{}]`)];
      const replies = await atOnce(() => node.send('', 'POST', '/session', { body, headers: JSON_TYPE }), 200);
      return {
        result: tally(replies),
        isRight: replies.every((each) => each.status === 400 || isFinishedOrRefused(each)),
      };
    },
  },
  {
    name: 'bodies: 12 conversions of an image of 24 megapixels',
    async run(server, start) {
      const users = usersNamed('viewer');
      await storeLargeImage(server, users);
      return outcomeOf(await convertImages(await start(), users));
    },
  },
  {
    name: 'bodies: the JSON of messages with 900 and 9,000 parts',
    async run(server, start) {
      const part = '--b\r\nContent-Type: application/pdf\r\nContent-Transfer-Encoding: base64\r\n\r\naGVsbG8=\r\n';
      const withParts = (count: number) =>
        `Content-Type: multipart/mixed; boundary=b\r\n\r\n${part.repeat(count)}--b--\r\n`;
      await store(server, 'parts', withParts(900), withParts(9000));
      const node = await start();
      const read = (uid: number) =>
        node.send('parts', 'GET', `/mail/INBOX/${uid}?fields=attachments,structure`, {
          headers: { accept: 'application/json' },
        });
      const [few, many] = [await read(1), await read(2)];
      return {
        result: `${few.milliseconds.toFixed(0)} ms and ${many.milliseconds.toFixed(0)} ms`,
        isRight: succeeded([few, many]) === 2 && many.milliseconds < 15 * few.milliseconds,
      };
    },
  },
];
