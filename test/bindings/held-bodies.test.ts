import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import sharp from 'sharp';
import { expect, it, onTestFinished, vi } from 'vitest';
import { openUnlinkedFile } from '../../src/common/unlinked-file.js';
import { asRefusal } from '../../src/media/refusal.js';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { answerTo, basic, beginRequest } from '../support/http.js';
import { accountWith, message, newUser } from '../support/mail.js';
import { runProgram } from '../support/processes.js';
import { AS_JSON } from '../support/servers.js';
import { sinkForTest } from '../support/submission.js';

const SMALL = { maxMemory: '4MiB', maxAccountMemory: '2MiB', sentCopy: false };
const JSON_TYPE = { 'content-type': 'application/json' };
const FILE = randomBytes(300_000);
const DRAFT = JSON.stringify({
  from: 'me@example.com',
  to: 'you@example.com',
  attachments: [{ filename: 'a.bin', content: FILE.toString('base64') }],
});
const SLOW = { timeout: 10_000 };

async function setUp(options: GatewayOptions = {}, sinkOptions = {}) {
  const sink = await sinkForTest(sinkOptions);
  const gateway = await startGateway({ ...SMALL, smtp: sink.smtp, ...options });
  const gauge = (name: string) => async () =>
    Number(new RegExp(`^lemonade_${name} (.*)`, 'm').exec((await gateway.request('GET', '/metrics')).text)?.[1]);
  const send = (user: string, body: string | Buffer = DRAFT, headers = {}) =>
    gateway.as(user)('POST', '/outbox', { body, headers: { ...JSON_TYPE, ...headers } });
  function begin(user: string, headers: object = { 'content-length': DRAFT.length }) {
    const request = beginRequest('POST', `${gateway.url}/outbox`, {
      headers: { authorization: basic(user, 'secret'), ...JSON_TYPE, ...headers },
    });
    onTestFinished(() => void request.destroy());
    return request.on('error', () => {});
  }
  return { sink, gateway, gauge, send, begin };
}

/** A send that holds its account's memory, as the submission server does not answer until `finish`. */
async function setUpBusy(options: GatewayOptions = {}) {
  const answers: (() => void)[] = [];
  let isHolding = true;
  const onMailFrom = (_from: unknown, _session: unknown, done: () => void) => (isHolding ? answers.push(done) : done());
  const site = await setUp(options, { onMailFrom });
  const user = newUser();
  const body = JSON.stringify({ from: 'me@example.com', to: 'you@example.com', text: 'Lemons.\n'.repeat(200_000) });
  const first = site.begin(user, { 'content-length': body.length }).end(body);
  await expect.poll(() => answers.length, SLOW).toBe(1);
  function finish() {
    isHolding = false;
    answers[0]();
  }
  return { ...site, user, first, finish };
}

const fileIn = ({ bytes }: { bytes: Buffer }) =>
  Buffer.from(/filename=a\.bin\r\n\r\n([^-]*)/.exec(bytes.toString())?.[1] ?? '', 'base64');

it('lets a body wait longer than the client time-out, behind a send whose client has left', async () => {
  const { sink, gauge, send, user, first, finish } = await setUpBusy({ clientTimeout: '500ms' });
  first.destroy();
  const second = send(user);
  await expect.poll(gauge('memory_waiters'), SLOW).toBe(1);
  await sleep(700);
  expect([await gauge('memory_waiters')(), await gauge('spool_bytes')()]).toEqual([1, 0]);
  finish();
  expect([(await second).status, sink.deliveries.length]).toEqual([201, 2]);
  await expect.poll(gauge('memory_reserved_bytes')).toBe(0);
});

const PADDING = ' '.repeat(200_000);
const XML = { 'content-type': 'text/xml' };
const FORM = `--b\r\nContent-Disposition: form-data; name=text\r\n\r\n${PADDING}\r\n--b--\r\n`;

it('counts every kind of body and content in the same budget', async () => {
  const { gateway, gauge, user, finish } = await setUpBusy();
  const rest = gateway.as(user);
  await rest('POST', '/mail/INBOX/', { body: Buffer.from(message('Long', 'Lemons.\r\n'.repeat(50_000))) });
  const cookie = await gateway.logIn(user);
  const envelope = `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><NOOP/></Body>${PADDING}</Envelope>`;
  const waiting = [
    rest('POST', '/mail/', { body: `{"name":"New"}${PADDING}`, headers: JSON_TYPE }),
    rest('PROPFIND', '/dav/', {
      body: `<propfind xmlns="DAV:"><allprop/>${PADDING}</propfind>`,
      headers: { ...XML, depth: '0' },
    }),
    gateway.request('POST', '/lemonade/soap', { cookie, body: envelope, headers: XML }),
    rest('POST', '/outbox', { body: FORM, headers: { 'content-type': 'multipart/form-data; boundary=b' } }),
    rest('GET', '/mail/INBOX/1', AS_JSON),
    rest('GET', '/mail/INBOX/1/body/1'),
    rest('GET', '/mail/INBOX/1/body/1/convert/text/plain'),
  ];
  await expect.poll(gauge('memory_waiters'), SLOW).toBe(waiting.length);
  finish();
  // The form has no sender.
  expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual([201, 207, 200, 400, 200, 200, 200]);
  await expect.poll(gauge('memory_reserved_bytes')).toBe(0);
});

it('serves others while uploads stall, and completes those uploads later', async () => {
  const { sink, gauge, send, begin } = await setUp();
  const stalled = [begin(newUser()), begin(newUser()), begin(newUser(), { 'transfer-encoding': 'chunked' })];
  for (const request of stalled) request.write(DRAFT.slice(0, 300_000));
  await expect.poll(gauge('buffer_bytes'), SLOW).toBe(900_000);
  expect([await gauge('memory_reserved_bytes')(), (await send(newUser())).status]).toEqual([0, 201]);
  const answers = await Promise.all(stalled.map((request) => answerTo(request.end(DRAFT.slice(300_000)))));
  expect(answers.map(({ status }) => status)).toEqual([201, 201, 201]);
  expect(sink.deliveries.map((each) => fileIn(each).equals(FILE))).toEqual([true, true, true, true]);
  expect([await gauge('buffer_bytes')(), await gauge('spool_bytes')()]).toEqual([0, 0]);
});

it('counts a body before login by its address', async () => {
  const { gateway, gauge } = await setUp();
  const request = beginRequest('POST', `${gateway.url}/session`, {
    headers: { ...JSON_TYPE, 'content-length': '500000' },
  });
  request.on('error', () => {}).write('{');
  await expect.poll(gauge('memory_reserved_bytes'), SLOW).toBeGreaterThan(500_000);
  request.destroy();
  await expect.poll(gauge('memory_reserved_bytes'), SLOW).toBe(0);
});

it('streams an answer that the buffers have no room to hold for a replay', async () => {
  const { user } = await accountWith([message('Long', 'Lemons.\r\n'.repeat(35_000))]);
  const { gateway, gauge } = await setUp();
  const cookie = await gateway.logIn(user);
  const fetchOn = (name: string) =>
    gateway.post('a EXAMINE INBOX\r\nb FETCH 1 BODY[]\r\n', {
      cookie,
      headers: { 'lemonade-tunnel': name, 'lemonade-sequence': '1' },
    });
  const [held, streamed] = [await fetchOn('one'), await fetchOn('two')];
  expect([held.headers['lemonade-status'], streamed.headers['lemonade-status']]).toEqual(['200', undefined]);
  expect([streamed.text.match(/Lemons/g)?.length, await gauge('buffer_bytes')()]).toEqual([35_000, held.bytes.length]);
});

it('answers 503 when the disk is full, and sends once on a retry', async () => {
  const { sink, gauge, send } = await setUp();
  const [user, headers] = [newUser(), { 'content-type': 'message/rfc822', 'idempotency-key': 'once' }];
  const raw = Buffer.from(`From: me@example.com\r\nTo: you@example.com\r\n\r\n${'Lemons.\r\n'.repeat(150_000)}`);
  const file = await openUnlinkedFile();
  const write = vi.spyOn(Object.getPrototypeOf(file), 'appendFile');
  write.mockRejectedValueOnce(Object.assign(new Error('write'), { code: 'ENOSPC' }));
  onTestFinished(() => write.mockRestore());
  await file.close();
  const refused = await send(user, raw, headers);
  expect([refused.status, refused.headers['retry-after'], refused.json]).toMatchObject([
    503,
    '30',
    { code: 'overloaded', limit: 'temporary-disk', detail: 'The disk for temporary files is full (ENOSPC).' },
  ]);
  expect([(await send(user, raw, headers)).status, sink.deliveries.length]).toEqual([201, 1]);
  expect(await gauge('spool_bytes')()).toBe(0);
});

it.each(['ENOSPC', 'EDQUOT', 'EMFILE'])('makes %s a 503 in the media server', (code) => {
  expect(asRefusal(Object.assign(new Error('write'), { code }))).toMatchObject({
    status: 503,
    message: expect.stringContaining(code),
    retryAfterSeconds: expect.any(Number),
  });
});

it('converts images and HTML again after the descriptors have run out', async () => {
  const script = new URL('../support/out-of-descriptors.mjs', import.meta.url).pathname;
  const { stdout } = await runProgram('sh', ['-c', 'ulimit -n 1000 && exec "$@"', 'sh', process.execPath, script]);
  expect(JSON.parse(stdout)).toEqual([
    ['open-files', 'open-files', 'open-files'],
    ['open-files', 'open-files', 'open-files'],
    ['done', 'done', 'done'],
  ]);
});

it('refuses an image whose pixels would take far more than the budget, but shrinks it', async () => {
  const png = await sharp({ create: { width: 1000, height: 1000, channels: 3, background: 'red' } })
    .png()
    .toBuffer();
  const { user } = await accountWith([
    `Content-Type: image/png\r\nContent-Transfer-Encoding: base64\r\n\r\n${png.toString('base64')}\r\n`,
  ]);
  const { gateway, gauge } = await setUp();
  const convert = (target: string) => gateway.as(user)('GET', `/mail/INBOX/1/body/1/convert/image/${target}`);
  expect((await convert('avif')).json).toMatchObject({ status: 413, limit: 'max-memory' });
  expect((await sharp((await convert('avif?width=100')).bytes).metadata()).width).toBe(100);
  await expect.poll(gauge('memory_reserved_bytes')).toBe(0);
});

it('asks for fewer exact sizes as a message has more parts', async () => {
  const part = '--b\r\nContent-Type: application/pdf\r\nContent-Transfer-Encoding: base64\r\n\r\naA==\r\n';
  const { user } = await accountWith([
    `Content-Type: multipart/mixed; boundary=b\r\n\r\n${part.repeat(4000)}--b--\r\n`,
  ]);
  const { json } = await (await startGateway()).as(user)('GET', '/mail/INBOX/1', AS_JSON);
  // The estimate does not know of the padding.
  expect([json.attachments.length, json.attachments.filter(({ size }: any) => size === 1).length]).toEqual([4000, 6]);
});
