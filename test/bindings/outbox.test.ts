import { randomBytes } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { beginRequest } from '../support/http.js';
import { message, newUser, sha256 } from '../support/mail.js';
import { onRedis, startNode } from '../support/nodes.js';
import { runProgram, tempDirectory } from '../support/processes.js';
import { AS_JSON, restOn, SERVERS } from '../support/servers.js';
import { sharedSubmission, sinkForTest, startSubmitting } from '../support/submission.js';
import { listenForTest, startRecorder, startWiretap } from '../support/tcp.js';

const site = sharedSubmission();
const RAW = { 'content-type': 'message/rfc822' };
const HELLO = { to: 'you@example.com', subject: 'Hello', text: 'Hi.' };

const withFile = (file: Buffer) =>
  'From: Ann <ann@example.com>\r\nTo: me@example.com, bob@example.com\r\nCc: cy@example.com\r\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\r\n' +
  'Message-ID: <two@example.com>\r\nReferences: <one@example.com>\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n' +
  '--b\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n\r\n.Voilà\r\n' +
  '--b\r\nContent-Type: application/pdf; name=report.pdf\r\nContent-Transfer-Encoding: base64\r\n\r\n' +
  `${file.toString('base64').replace(/.{76}/g, '$&\r\n')}\r\n--b--\r\n`;

type Rest = ReturnType<Awaited<ReturnType<typeof startGateway>>['as']>;

/** A message as its recipient reads it, with the hash of each attachment. */
async function readBack(rest: Rest, given: Buffer | string) {
  const href = Buffer.isBuffer(given) ? (await rest('POST', '/mail/INBOX/', { body: given })).headers.location : given;
  const { json } = await rest('GET', `${href}`, AS_JSON);
  const files = [];
  for (const each of json.attachments)
    files.push([each.filename, each.type, sha256((await rest('GET', each.href)).bytes)]);
  return { ...json, files };
}

async function setUp(options: GatewayOptions = {}) {
  const gateway = await startGateway({ ...site.options, ...options });
  const user = `${newUser()}@example.com`;
  const rest = gateway.as(user);
  const send = (body: object | string, headers = {}, query = '') => rest('POST', `/outbox${query}`, { body, headers });
  return { gateway, user, rest, send, received: () => site.sink.from(user) };
}

describe('a composed message', () => {
  it('may have megabytes of text, and an attachment in lines of base64', async () => {
    const { rest, send } = await setUp();
    const [text, file] = ['Grüße 😀\n'.repeat(400_000), randomBytes(200_000)];
    const attachments = [{ filename: 'a.pdf', content: file.toString('base64').replace(/.{76}/g, '$&\r\n') }];
    const { json } = await send({ ...HELLO, text, attachments });
    const stored = await rest('GET', `${json.copy}/body/1`);
    const { files } = await readBack(rest, json.copy);
    expect([sha256(stored.bytes), stored.headers['content-type'], files]).toEqual([
      sha256(Buffer.from(text.replaceAll('\n', '\r\n'))),
      'text/plain; charset=utf-8',
      [['a.pdf', 'application/pdf', sha256(file)]],
    ]);
  });

  it('arrives whole, and only the copy in Sent shows its Bcc', async () => {
    const { rest, send, received } = await setUp();
    const [file, image] = [randomBytes(100_000), randomBytes(50)];
    const { status, json, headers } = await send({
      to: ['"Müller, Jörg" <jm@bücher.example>', { name: '花子', address: 'h@example.com' }],
      cc: 'H@example.com; nobody@example.com',
      bcc: 'hidden@example.com',
      replyTo: null,
      subject: 'Привет\r\nBcc: more@example.com',
      text: 'One\n.\nTwo',
      html: '<img src="cid:logo">',
      headers: { 'X-Mood': 'süß\r\nX-Other: 1' },
      attachments: [
        { filename: '報告 "1".pdf', content: file.toString('base64') },
        { filename: 'logo.png', contentId: 'logo', content: image.toString('base64') },
        { filename: 'a.txt', content: 'ä', encoding: 'utf8' },
      ],
    });
    const accepted = ['jm@xn--bcher-kva.example', 'h@example.com', 'hidden@example.com'];
    expect([status, json, headers.location]).toEqual([
      201,
      {
        messageId: expect.stringMatching(/^<.+@example.com>$/),
        accepted,
        rejected: [{ address: 'nobody@example.com', code: 550, detail: expect.stringContaining('No such user') }],
        copy: '/mail/Sent/1',
        warnings: [],
      },
      '/mail/Sent/1',
    ]);
    const [{ to, bytes }] = received();
    expect([to.length, /hidden@|^Bcc|^X-Other/m.test(`${bytes}`)]).toEqual([3, false]);
    const same = {
      messageId: json.messageId,
      subject: expect.stringMatching(/^Привет +Bcc: more/),
      text: 'One\r\n.\r\nTwo',
      html: expect.stringContaining('/body/'),
      files: [
        ['logo.png', 'image/png', sha256(image)],
        ['報告 "1".pdf', 'application/pdf', sha256(file)],
        ['a.txt', 'text/plain', sha256('ä')],
      ],
    };
    expect(await readBack(rest, bytes)).toMatchObject({
      ...same,
      bcc: [],
      to: [{ name: 'Müller, Jörg' }, { name: '花子' }],
    });
    expect(await readBack(rest, json.copy)).toMatchObject({
      ...same,
      bcc: [{ address: accepted[2] }],
      flags: ['\\Seen'],
    });
  });

  it('comes from curl -F, and a retry with its new boundary sends nothing again', async () => {
    const { gateway, user, rest, received } = await setUp();
    const [cwd, file] = [tempDirectory('form'), randomBytes(3_000_000)];
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    writeFileSync(join(cwd, 'Größe.bin'), file);
    writeFileSync(join(cwd, 'body.txt'), Buffer.from('Ça va ?\n', 'latin1'));
    const fields = ['To=a@example.com', 'to=b@example.com', 'subject=Grüße', 'text=@body.txt', 'file=@Größe.bin'];
    const args = ['-s', '-u', `${user}:secret`, '-H', 'Idempotency-Key: 1', ...fields.flatMap((each) => ['-F', each])];
    const curl = async () => JSON.parse((await runProgram('curl', [...args, `${gateway.url}/outbox`], { cwd })).stdout);
    const first = await curl();
    expect([first.accepted, await curl(), received().length]).toEqual([['a@example.com', 'b@example.com'], first, 1]);
    expect(await readBack(rest, received()[0].bytes)).toMatchObject({
      subject: 'Grüße',
      text: 'Ça va ?\r\n',
      files: [['Größe.bin', 'application/octet-stream', sha256(file)]],
    });
  });

  it.each([
    [{ to: undefined }, 400, 'no recipient'],
    [{ to: 'you' }, 400, '"you" in to'],
    [{ to: 'a@example.com\r\nBcc: b@example.com' }, 400, 'line break'],
    [{ to: { address: 'a@example.com> NOTIFY=NEVER' } }, 400, 'not a mail address'],
    [{ to: 'Ann <a@example.com> b@example.com' }, 400, 'commas'],
    [{ to: 'a@example.com Bob <b@example.com>' }, 400, 'commas'],
    [{ to: 'a@example.com: b@example.com' }, 400, 'commas'],
    [{ to: 'john smith@example.com' }, 400, '"john smith@example.com" in to'],
    [{ to: 'Doe, John <j@example.com>' }, 400, 'in quotes'],
    [{ attachments: [{ content: 'hello' }] }, 400, 'encoding'],
    [{ from: 'a@example.com, b@example.com' }, 400, 'one address'],
    [{ body: 'Hi' }, 400, '"body" is unknown'],
    [{ text: { path: '/etc/hostname' } }, 400, 'text must be string'],
    [{ attachments: [{ path: '/etc/hostname' }] }, 400, '"path" is unknown'],
    [{ attachments: ['/etc/hostname'] }, 400, 'your own stored mail'],
    [{ attachments: [{ href: 'http://127.0.0.1:1/mail/INBOX/1' }] }, 400, 'your own stored mail'],
    [{ attachments: [{ content: 'not base64!' }] }, 400, 'encoding'],
    [{ attachments: [{ content: '', type: 'a/b\r\nX: y' }] }, 400, 'media type'],
    [{ attachments: ['/mail/INBOX/7/body/1'] }, 404, 'UID 7'],
    [{ reply: '/mail/INBOX/1?uidvalidity=1' }, 409, 'UIDVALIDITY'],
    [{ headers: { Bcc: 'a@example.com' } }, 400, 'headers'],
    [{ to: 'a@example.com,b@example.com,c@example.com' }, 413, 'max-recipients'],
    [{ to: 'nobody@example.com, later@example.com' }, 422, 'every recipient'],
    [{ to: 'later@example.com' }, 503, 'Greylisted'],
    [{ subject: 'Spam' }, 422, 'looks like spam'],
  ])('with %j is %i, and is neither sent nor kept', async (fields, status, cause) => {
    const { rest, send, received } = await setUp({ maxRecipients: 2 });
    expect((await send({ ...HELLO, ...fields })).json).toMatchObject({
      status,
      detail: expect.stringContaining(cause),
    });
    expect([received(), (await rest('GET', '/mail/Sent/')).status]).toEqual([[], 404]);
  });

  it('reads names and addresses in any script from one string', async () => {
    const { rest, send } = await setUp();
    const names = ['Роман', '张三', 'Università', 'a@example.com', 'Doe, J.'];
    const to =
      'Роман <r@città.example>, 张三 <z@example.com>\u00a0, u@example.com (Università); a@example.com <a@example.com>, "Doe, J." <mailto:d@example.com>';
    const { json } = await send({ to });
    expect(json.accepted.join()).toBe('r@xn--citt-3na.example,z@example.com,u@example.com,a@example.com,d@example.com');
    expect((await readBack(rest, json.copy)).to.map(({ name }: any) => name)).toEqual(names);
  });

  it('is refused at once with an endless address, list or word', async () => {
    const { send } = await setUp();
    const bodies = [
      { to: { address: `${'@'.repeat(100_000)}\nx` } },
      { to: ','.repeat(5_000_000) },
      { to: '"('.repeat(60_000) },
      { subject: 'x'.repeat(2000) },
    ];
    for (const body of bodies) expect((await send({ ...HELLO, ...body })).status).toBe(400);
  });

  it('keeps what a form says of each file, and takes an empty field as unset', async () => {
    const { rest, send } = await setUp();
    const part = (disposition: string, content: string, ...headers: string[]) =>
      ['--b', `Content-Disposition: ${disposition}`, ...headers, '', content, ''].join('\r\n');
    const parts = [
      part('form-data; name=to', 'a@example.com'),
      part('form-data; name=from', ''),
      part('form-data; name=reply', ''),
      part('form-data; name=f; filename="a%22b.pdf"', 'JVBERg==', 'Content-Transfer-Encoding: base64'),
      part('form-data; name=f; filename="voilà"', 'Grüße', 'Content-Type: text/calendar'),
    ];
    const sendForm = (...all: string[]) =>
      send(`${all.join('')}--b--\r\n`, { 'content-type': 'multipart/form-data; boundary=b' });
    const { json } = await sendForm(...parts);
    expect((await readBack(rest, json.copy)).files).toEqual([
      ['a"b.pdf', 'application/pdf', sha256('%PDF')],
      ['voilà', 'text/calendar', sha256('Grüße')],
    ]);
    expect((await rest('GET', json.copy)).text).toMatch(/text\/calendar;\s+charset=utf-8/);
    expect((await sendForm(...parts, part('form-data; name=attachOriginal', 'ture'))).json.detail).toContain(
      'true or false',
    );
  });

  it('does not show its Bcc when it is forwarded from Sent', async () => {
    const { rest, send, received } = await setUp();
    const first = await send({ ...HELLO, bcc: 'hidden@example.com' });
    const { json } = await send({ to: 'a@example.com', forward: first.json.copy });
    const [[, , hash]] = (await readBack(rest, received()[1].bytes)).files;
    expect([json.warnings, hash]).toEqual([[], sha256(received()[0].bytes)]);
  });

  it.each([
    ['without its last boundary', '--b\r\nContent-Disposition: form-data; name="text"\r\n\r\nHalf', 400],
    [
      'with too much text',
      `--b\r\nContent-Disposition: form-data; name="text"\r\n\r\n${'x'.repeat(200_000)}\r\n--b--\r\n`,
      413,
    ],
    ['with a cut file', '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\nHalf', 400],
  ])('in a form %s sends nothing', async (_, rest, status) => {
    const { send, received } = await setUp({ maxOutboxBody: 1000 });
    const body = `--b\r\nContent-Disposition: form-data; name="to"\r\n\r\na@example.com\r\n${rest}`;
    expect([(await send(body, { 'content-type': 'multipart/form-data; boundary=b' })).status, received()]).toEqual([
      status,
      [],
    ]);
  });
});

describe('a raw message', () => {
  it('goes to the addresses in it, unchanged but for its Bcc', async () => {
    const { user, rest, send, received } = await setUp();
    const start = `From: ${user}\r\nDate: Tue, 2 Jul 2024 10:00:00 +0200\r\nMessage-ID: <a@b>\r\nTo: Team: a@example.com;\r\n`;
    const end = 'Subject: Raw\r\n\r\n.\r\nBcc: in the body\r\nGrüße\r\n';
    const whole = `${start}BCC: b@example.com,\r\n c@example.com\r\n${end}`;
    for (const body of [whole, `\uFEFF${whole.replaceAll('\r\n', '\n')}`]) {
      const { json } = await send(body, RAW);
      expect([json.messageId, json.accepted.length, (await rest('GET', json.copy)).text]).toEqual(['<a@b>', 3, whole]);
    }
    expect(received().map(({ bytes }) => `${bytes}`)).toEqual([start + end, start + end]);
  });

  it('takes its envelope from the URL, and gains a date and an id', async () => {
    const { user, send, received } = await setUp();
    const { json } = await send(
      'From: a@example.com\nTo: b@example.com',
      RAW,
      `?from=${user}&to=c@example.com&copy=false`,
    );
    expect([json.copy, received()[0].to, `${received()[0].bytes}`]).toEqual([
      null,
      ['c@example.com'],
      expect.stringMatching(new RegExp(`^Date: .*\r\nMessage-ID: ${json.messageId}\r\n\r\n`, 'm')),
    ]);
    expect((await send(message('No type'), { 'content-type': 'text/plain' })).json.detail).toContain('message/rfc822');
  });

  it.each([
    ['To: a@example.com\n \nHe wrote:\nTo: all@example.com\n\nHi', '', 'Line 3'],
    ['To: a@example.com\r\r\nSubject: x\r\r\n\r\r\nHi', '', 'not a header field'],
    ['To: a@example.com b@example.com\n\nHi', '', 'commas'],
    ['Resent-To: new@example.com\nTo: old@example.com\n\nHi', '', '?to='],
    ['\nHi', '?to=ann+news@example.com', '%2B'],
  ])('is not sent where %j%s leaves its recipients in doubt', async (rest, query, cause) => {
    const { user, send, received } = await setUp();
    const { json } = await send(`From: ${user}\n${rest}`, RAW, query);
    expect([json.status, json.detail, received()]).toEqual([400, expect.stringContaining(cause), []]);
  });

  it('is not sent if its upload is cut', async () => {
    const { gateway, user, send, received } = await setUp();
    const headers = { ...RAW, 'content-length': 1000 };
    const request = beginRequest('POST', `${gateway.url}/outbox`, { cookie: await gateway.logIn(user), headers });
    await new Promise((written) => request.write(`From: ${user}\r\nTo: a@example.com\r\n\r\nHalf`, written));
    request.destroy();
    await send(HELLO);
    expect(received()).toHaveLength(1);
  });
});

describe.each(SERVERS)('on %s', (name) => {
  const file = randomBytes(1_500_000);
  async function withOriginal() {
    const sink = await sinkForTest({ disabledCommands: ['AUTH'] });
    const account = await restOn(name, [withFile(file)], { smtp: sink.smtp });
    async function send(fields: object) {
      const { json } = await account.rest('POST', '/outbox', { body: { from: 'me@example.com', ...fields } });
      expect(json.warnings).toEqual([]);
      const { flags } = (await account.rest('GET', '/mail/INBOX/1/flags')).json;
      const copy = await readBack(account.rest, json.copy);
      const arrived = await readBack(account.rest, (sink.deliveries.at(-1) as any).bytes);
      expect(copy.files).toEqual(arrived.files);
      return { ...arrived, accepted: json.accepted, originalFlags: flags };
    }
    return send;
  }

  it('a reply takes its recipients, subject and thread from the original, and marks that', async () => {
    const send = await withOriginal();
    expect(await send({ reply: '/mail/INBOX/1', text: 'Yes.' })).toMatchObject({
      accepted: ['ann@example.com'],
      subject: 'Re: Grüße',
      inReplyTo: '<two@example.com>',
      headers: { references: ['<one@example.com> <two@example.com>'] },
      originalFlags: ['\\Answered'],
    });
    expect((await send({ replyAll: '/mail/inbox/1' })).accepted.join()).toBe(
      'ann@example.com,bob@example.com,cy@example.com',
    );
  });

  it('a forward carries stored parts, and the original itself', async () => {
    const send = await withOriginal();
    const attachments = ['/mail/INBOX/1/body/2', { href: '/mail/INBOX/1/body/1', filename: 'note.txt' }];
    expect(await send({ forward: '/mail/INBOX/1', to: 'a@example.com', attachments })).toMatchObject({
      subject: 'Fwd: Grüße',
      originalFlags: ['$Forwarded'],
      files: [
        ['report.pdf', 'application/pdf', sha256(file)],
        ['note.txt', 'text/plain', sha256('.Voilà')],
        ['Forwarded message.eml', 'message/rfc822', sha256(withFile(file))],
      ],
    });
  });
});

describe('with CATENATE and BURL', () => {
  async function forwardThroughWiretap(options: GatewayOptions = {}, mailbox = 'Größe; 100%') {
    const wiretap = await startWiretap(site.imapsPort);
    const { rest, send, received } = await setUp({ imap: wiretap.imap, ...options });
    const file = randomBytes(2_000_000);
    const { href } = (await rest('POST', '/mail/', { body: { name: mailbox } })).json;
    await rest('POST', href, { body: withFile(file) });
    const before = wiretap.counts.bytesDown;
    const { json } = await send({ ...HELLO, attachments: (await rest('GET', `${href}1`, AS_JSON)).json.attachments });
    const fetched = wiretap.counts.bytesDown - before;
    const expected = [['report.pdf', 'application/pdf', sha256(file)]];
    for (const each of [json.copy, received()[0].bytes]) expect((await readBack(rest, each)).files).toEqual(expected);
    return { fetched, deliveries: received().length };
  }

  it('a stored part never passes through the gateway', async () => {
    expect((await forwardThroughWiretap()).fetched).toBeLessThan(20_000);
  });

  it('it is streamed after all, and sent once, if the submission server cannot fetch it', async () => {
    const other = await startSubmitting(site.sink.port);
    onTestFinished(other.stop);
    const smtp = await startRecorder({ imapsPort: other.smtpsPort, caFile: other.caFile });
    let result: any;
    const { commands } = await smtp.during(async () => {
      result = await forwardThroughWiretap({ smtp: smtp.imap.replace('imap', 'smtp') });
    });
    expect([commands.includes('URLAUTH=submit'), result.deliveries, result.fetched > 2_000_000]).toEqual([
      true,
      1,
      true,
    ]);
  });
});

it('is a success with warnings if the copy and the flag fail after the message has gone', async () => {
  const wiretap = await startWiretap();
  const sink = await sinkForTest({ onRcptTo: (_address, _session, done) => void wiretap.close().then(() => done()) });
  const { rest, send } = await setUp({ imap: wiretap.imap, ca: inject('dovecot').caFile, smtp: sink.smtp });
  await rest('POST', '/mail/INBOX/', { body: message('Question') });
  const { status, json } = await send({ reply: '/mail/INBOX/1' });
  expect([status, json.copy, json.warnings.map(({ step }: any) => step), sink.deliveries.length]).toEqual([
    201,
    null,
    ['copy', 'flag'],
    1,
  ]);
});

it('uses SMTPUTF8 where there is that, and else refuses just the address that needs it', async () => {
  const sink = await sinkForTest();
  const fields = { ...HELLO, to: '用户@example.com, a@example.com' };
  expect((await (await setUp({ smtp: sink.smtp })).send(fields)).json.rejected).toEqual([]);
  expect(sink.deliveries).toMatchObject([
    { parameters: { SMTPUTF8: true }, to: { length: 2 }, user: expect.any(String) },
  ]);
  expect((await (await setUp()).send(fields)).json.rejected).toMatchObject([
    { address: '用户@example.com', code: 553 },
  ]);
});

it('names a refused sender, login or size, and leaves the session be', async () => {
  const sink = await sinkForTest({ size: 2000 });
  const { send } = await setUp({ smtp: sink.smtp });
  expect((await send({ ...HELLO, from: 'forged@example.com' })).json).toMatchObject({
    status: 403,
    detail: expect.stringContaining('Not yours'),
  });
  expect((await send({ ...HELLO, text: 'x'.repeat(3000) })).status).toBe(413);
  const strict = await sinkForTest({ onAuth: (_auth, _session, done) => done(new Error('Turned off')) });
  const { gateway, user } = await setUp({ smtp: strict.smtp });
  const cookie = await gateway.logIn(user);
  const answers = [
    await gateway.request('POST', '/outbox', { cookie, body: HELLO }),
    await gateway.request('GET', '/mail/', { cookie }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([403, 200]);
});

describe('with an Idempotency-Key', () => {
  const KEY = { 'idempotency-key': 'one' };

  it('is sent once, however many nodes get it at once, and Redis learns no address', async () => {
    const options = onRedis();
    const { user, rest, send, received } = await setUp(options);
    const other = (await startGateway({ ...site.options, ...options })).as(user);
    const retry = () => other('POST', '/outbox', { body: HELLO, headers: KEY });
    const answers = [...(await Promise.all([send(HELLO, KEY), retry(), retry()])), await retry()];
    expect(new Set(answers.map(({ status, text }) => status + text)).size).toBe(1);
    expect([answers[0].status, received().length, (await rest('GET', '/mail/Sent/')).json.total]).toEqual([201, 1, 1]);
    expect((await send({ ...HELLO, text: 'Other' }, KEY)).status).toBe(422);
    const redis = new Redis(inject('redisUrl'));
    onTestFinished(() => redis.disconnect());
    expect((await redis.mget(await redis.keys('lemonade:once:*'))).join()).not.toContain('example.com');
  });

  it('is not sent again under the same name in other letters', async () => {
    const { gateway, user, send, received } = await setUp();
    const body = { ...HELLO, from: user };
    await send(body, KEY);
    await gateway.as(user.toUpperCase())('POST', '/outbox', { body, headers: KEY });
    expect(received()).toHaveLength(1);
  });

  it('is a success with a warning on another node, if the first died while it made the copy', async () => {
    const wiretap = await startWiretap();
    const stall = () => wiretap.sockets.forEach((socket) => void socket.unpipe());
    const sink = await sinkForTest({ onRcptTo: (_address, _session, done) => done(void stall()) });
    const options = { ...onRedis(), imap: wiretap.imap, smtp: sink.smtp };
    const [first, user] = [await startNode(options), `${newUser()}@example.com`];
    const request = { body: HELLO, headers: KEY };
    first
      .as(user)('POST', '/outbox', request)
      .catch(() => {});
    await expect.poll(() => [...wiretap.sockets].some((socket) => socket.readableLength > 0)).toBe(true);
    await first.stop('SIGKILL');
    const { status, json } = await (await startGateway(options)).as(user)('POST', '/outbox', request);
    expect([status, json.warnings, sink.deliveries.length]).toMatchObject([201, [{ step: 'copy' }], 1]);
  });

  it('is not sent again if the server hung up at its end, but is after a refusal', async () => {
    const verdicts = ['451 later\r\n', undefined];
    let ends = 0;
    const server = createServer((socket) => {
      let isInData = false;
      socket.write('220 ready\r\n');
      socket.on('data', (chunk) => {
        if (!isInData) {
          isInData = `${chunk}`.startsWith('DATA');
          socket.write(isInData ? '354 go\r\n' : '250 ok\r\n');
        } else if (/(?:^|\n)\.\r\n$/.test(`${chunk}`)) socket.end(verdicts[ends++] ?? '');
      });
    });
    const { send } = await setUp({ smtp: `smtp+plain://127.0.0.1:${(await listenForTest(server)).port}` });
    const answers = [await send(HELLO, KEY), await send(HELLO, KEY), await send(HELLO, KEY)];
    expect([answers.map(({ status }) => status), ends, answers[1].json.detail]).toEqual([
      [503, 502, 410],
      2,
      expect.stringContaining('may or may not have been sent'),
    ]);
  });
});
