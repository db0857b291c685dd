import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { ImapFlow } from 'imapflow';
import { simpleParser } from 'mailparser';
import MailComposer from 'nodemailer/lib/mail-composer';
import { expect, it, onTestFinished } from 'vitest';
import { parseNote } from '../../src/mail/drafts/note.js';
import { PASSWORD } from '../support/dovecot.js';
import { sha256 } from '../support/mail.js';
import { restOn, type ServerName } from '../support/servers.js';
import { sinkForTest } from '../support/submission.js';

const ORIGINAL =
  'From: Bo <bo@example.com>\r\nTo: ann@example.org\r\nCc: cy@example.com\r\nSubject: Crates\r\nMessage-ID: <one@example.com>\r\n\r\nHow many?\r\n';
const HELLO = { from: 'ann@example.org', to: 'bo@example.com', subject: 'Hello', text: 'Hi.' };
const FILE = randomBytes(200_000);
const PDF = { filename: 'Größe.pdf', content: FILE.toString('base64') };
const keyed = (key: string) => ({ 'idempotency-key': key });

async function setUp(server: ServerName = 'Dovecot', sinkOptions = {}) {
  const sink = await sinkForTest(sinkOptions);
  const account = await restOn(server, [ORIGINAL], { smtp: sink.smtp, leaseTimeout: '1s' });
  const { rest } = account;
  return {
    ...account,
    sink,
    create: async (body: object, headers = {}) => (await rest('POST', '/drafts', { body, headers })).json,
    open: async (href: string) => (await rest('GET', href)).json,
    put: (href: string, body: object, headers = {}) => rest('PUT', href, { body, headers }),
    send: (draft: unknown, headers = {}) => rest('POST', '/outbox', { body: { draft }, headers }),
    drafts: () => account.stored('UNDELETED', 'Drafts'),
    async imapFlow() {
      const auth = { user: account.user, pass: PASSWORD };
      const tls = { ca: readFileSync(account.server.caFile), servername: 'localhost' };
      const client = new ImapFlow({
        host: '127.0.0.1',
        secure: true,
        port: account.server.imapsPort,
        auth,
        tls,
        logger: false,
      });
      await client.connect();
      onTestFinished(() => client.logout());
      return client;
    },
  };
}

it('gives a draft back as it was written, however unfinished', async () => {
  const { create, open, put } = await setUp();
  for (const body of [
    {},
    { subject: '', text: '', cc: [] },
    { to: 'bo@', cc: 'Jörg <j@example.com> Mü', bcc: 'cy', text: 'One \n\nTwo' },
    { ...HELLO, to: ['"Müller, Jörg" <j@example.com>'], bcc: [{ name: '花子', address: 'h@example.com' }] },
    { text: 'One\r\nTwo\r\n', html: '<p onclick="x()">Grüße</p>', headers: { 'X-Mood': 'süß' } },
    { html: '<p>Only</p>', replyTo: { address: 'r@example.com' } },
  ]) {
    const { href } = await create(body);
    const first = await open(href);
    const second = await open((await put(href, first)).json.href);
    expect([first, second]).toEqual(Array(2).fill({ ...body, attachments: [] }));
  }
});

it('saves again without moving the attachments, and opens in ImapFlow with mailparser', async () => {
  const { create, open, put, drafts, wiretap, imapFlow } = await setUp();
  const logo = { filename: 'logo.png', content: 'AAEC', contentId: 'logo' };
  const html = '<img src="cid:logo">';
  const { href } = await create({ ...HELLO, bcc: 'cy@example.com', html, attachments: [PDF, logo] });
  const before = wiretap.counts.bytesDown;
  const { json } = await put(href, { ...(await open(href)), subject: 'Grüße' });
  expect(wiretap.counts.bytesDown - before).toBeLessThan(FILE.length / 4);
  expect([json, await drafts()]).toEqual([{ href: '/drafts/2', uid: 2, uidValidity: expect.any(Number) }, [2]]);

  const client = await imapFlow();
  await client.mailboxOpen('Drafts');
  const { source, flags }: any = await client.fetchOne('2', { source: true, flags: true }, { uid: true });
  const mail: any = await simpleParser(source, { keepCidLinks: true });
  expect([flags.has('\\Draft'), mail.subject, mail.text, mail.html, mail.bcc.text]).toEqual([
    true,
    'Grüße',
    'Hi.',
    html,
    'cy@example.com',
  ]);
  expect(mail.attachments.map(({ filename, cid, content }: any) => [filename, cid, sha256(content)])).toEqual([
    ['logo.png', 'logo', sha256(Buffer.from([0, 1, 2]))],
    ['Größe.pdf', undefined, sha256(FILE)],
  ]);
});

it.each([false, true])("opens and sends another program's draft (saved again: %s)", async (isSavedAgain) => {
  const { open, put, send, sink, imapFlow, create } = await setUp();
  await create({});
  const root = new MailComposer({
    ...HELLO,
    bcc: 'Cy <cy@example.com>',
    html: '<b>Grüße</b>',
    inReplyTo: '<one@example.com>',
    date: new Date(0),
    headers: { FCC: 'imap://ann@host/Sent', 'X-Mozilla-Draft-Info': 'internal/draft' },
    attachments: [{ filename: 'a.pdf', content: FILE }],
  }).compile();
  root.keepBcc = true;
  await (await imapFlow()).append('Drafts', await root.build(), ['\\Draft']);
  const draft = await open('/drafts/2');
  expect(draft).toMatchObject({ bcc: [{ name: 'Cy', address: 'cy@example.com' }], text: 'Hi.', html: '<b>Grüße</b>' });
  await send(isSavedAgain ? (await put('/drafts/2', draft)).json.href : '/drafts/2');
  const [{ bytes, to }] = sink.deliveries;
  const mail: any = await simpleParser(bytes);
  expect([to, mail.inReplyTo, sha256(mail.attachments[0].content)]).toEqual([
    ['bo@example.com', 'cy@example.com'],
    '<one@example.com>',
    sha256(FILE),
  ]);
  expect(bytes.toString()).not.toMatch(/^(?:bcc|fcc|x-mozilla-.*|x-lemonade-draft):|Jan 1970/im);
});

it.each(['Dovecot', 'Dovecot without extensions'] as const)(
  'keeps Bcc and the link of a reply on %s',
  async (server) => {
    const { create, open, put, send, sink, rest, drafts, stored } = await setUp(server);
    const { href } = await create({
      from: HELLO.from,
      replyAll: '/mail/INBOX/1',
      cc: [],
      bcc: 'di@example.com',
      attachments: [PDF],
    });
    const draft = await open(href);
    expect(draft).toMatchObject({ replyAll: '/mail/INBOX/1', subject: 'Re: Crates', cc: [], bcc: 'di@example.com' });
    const { json } = await send((await put(href, { ...draft, text: 'Twelve.' })).json.href);
    expect([json.accepted, json.warnings, await drafts(), await stored('ANSWERED')]).toEqual([
      ['bo@example.com', 'di@example.com'],
      [],
      [],
      [1],
    ]);
    const sent = sink.deliveries[0].bytes.toString();
    expect(sent).toContain('In-Reply-To: <one@example.com>');
    expect(sent).not.toMatch(/di@example|x-lemonade-draft/i);
    expect((await rest('GET', json.copy)).text).toContain('Bcc: di@example.com');
  },
);

it('saves and sends a reply whose original is gone, and attaches a forwarded message once', async () => {
  const { create, open, put, send, sink, rest } = await setUp();
  const body = { from: HELLO.from, reply: '/mail/INBOX/1', text: 'Twelve.' };
  const [reply, forward] = [await create(body), await create({ forward: '/mail/INBOX/1' })];
  await rest('DELETE', '/mail/INBOX/1');
  const again = await open((await put(forward.href, await open(forward.href))).json.href);
  expect(again).toMatchObject({ subject: 'Fwd: Crates', attachments: [{ type: 'message/rfc822' }] });
  await send((await put(reply.href, body)).json.href);
  const mail: any = await simpleParser(sink.deliveries[0].bytes);
  expect([mail.to.value[0].address, mail.subject, mail.inReplyTo]).toEqual([
    'bo@example.com',
    'Re: Crates',
    '<one@example.com>',
  ]);
});

it('keeps the draft when a save or a send fails', async () => {
  const { create, put, send, rest, drafts, stored, sink } = await setUp();
  const [spam, typing] = [await create({ ...HELLO, subject: 'Spam' }), await create({ ...HELLO, cc: 'cy@' })];
  const answers = [
    await put(spam.href, { attachments: ['/mail/INBOX/9/body/2'] }),
    await put(spam.href, { to: 'bo@\r\nBcc: cy@example.com' }),
    await put(spam.href, { headers: { 'x-lemonade-draft': 'x' } }),
    await send(spam.href),
    await send(typing.href),
    await send('/mail/INBOX/1'),
    await rest('POST', '/outbox', { body: { draft: spam.href, subject: 'Other' } }),
    await send('/drafts/9'),
  ];
  expect(answers.map(({ status }) => status)).toEqual([404, 400, 400, 422, 400, 400, 400, 404]);
  expect([await drafts(), await stored('KEYWORD $Submitted', 'Drafts'), sink.deliveries]).toEqual([[1, 2], [], []]);
});

it('lets only one of two devices replace or send a draft', async () => {
  const { create, put, send, drafts, sink } = await setUp();
  const statuses = async (...answers: Promise<any>[]) =>
    (await Promise.all(answers)).map(({ status }) => status).sort();
  const { href } = await create(HELLO);
  expect([await statuses(put(href, HELLO), put(href, HELLO)), await drafts()]).toEqual([[200, 404], [2]]);
  expect([await statuses(send('/drafts/2'), send('/drafts/2')), await drafts(), sink.deliveries.length]).toEqual([
    [201, 404],
    [],
    1,
  ]);
});

it.each(['Dovecot', 'Dovecot without extensions'] as const)(
  'touches no other draft once Drafts is rebuilt on %s',
  async (server) => {
    const { create, open, put, send, rest, drafts, sink, meanwhile } = await setUp(server);
    const body = { ...HELLO, attachments: [{ filename: 'a.bin', content: 'AAEC' }] };
    const first = await create(body);
    const stale = `${first.href}?uidvalidity=${first.uidValidity}`;
    const { attachments } = await open(stale);
    await meanwhile('RENAME Drafts Old', 'CREATE Drafts');
    const { href, uidValidity } = await create(body);
    const answers = [
      await rest('GET', stale),
      await put(stale, HELLO),
      await rest('DELETE', stale),
      await send(stale),
      await rest('POST', '/drafts', { body: { attachments } }),
    ];
    expect(answers).toMatchObject(Array(5).fill({ status: 409, json: { code: 'uidvalidity_changed', uidValidity } }));
    expect((await send(`${href}?uidvalidity=x`)).status).toBe(400);
    expect([href, await drafts(), sink.deliveries]).toEqual([first.href, [1], []]);

    const query = `?uidvalidity=${uidValidity}`;
    const { json } = await put(href + query, await open(href + query));
    expect(json).toEqual({ href: '/drafts/2', uid: 2, uidValidity });
    expect([(await send(json.href + query)).status, await drafts()]).toEqual([201, []]);
  },
);

it('appends while a pooled connection has a mailbox selected that another program has replaced', async () => {
  const { rest, stored, meanwhile } = await setUp();
  const upload = (type: string, body: string) => ({ body, headers: { 'content-type': type } });
  const mbox = `From bo@example.com Thu Jan  1 10:00:00 2026\n${ORIGINAL}`;
  const cases = [
    ['Sent', 'Sent', '/outbox', { body: HELLO }],
    ['One', 'One', '/mail/One/', upload('message/rfc822', ORIGINAL)],
    ['Many', 'Many', '/mail/Many/', upload('application/mbox', mbox)],
    ['Other', 'Drafts', '/drafts', { body: HELLO }],
  ] as const;
  for (const [selected, target, path, options] of cases) {
    await rest('POST', '/mail/', { body: { name: selected } });
    expect((await rest('GET', `/mail/${selected}/`)).status).toBe(200);
    await meanwhile(`RENAME ${selected} Old${selected}`, `CREATE ${selected}`);
    const { status } = await rest('POST', path, options);
    expect.soft([path, status, await stored('ALL', target)]).toEqual([path, 201, [1]]);
  }
});

it('does not send a draft again whose outcome is unknown', async () => {
  let received = 0;
  const onData = (stream: any) =>
    stream.resume().on('end', () => {
      received++;
      sink.cutAll();
    });
  const { create, put, send, sink, drafts } = await setUp('Dovecot', { onData });
  const { href } = await create(HELLO);
  const answers = [await send(href), await send(href), await put(href, HELLO)];
  expect([answers.map(({ status }) => status), received, await drafts()]).toEqual([[502, 409, 409], 1, [1]]);
});

it('makes each write once for its Idempotency-Key, and takes a form', async () => {
  const { rest, put, send, create, drafts, sink } = await setUp();
  async function twice(write: () => Promise<any>) {
    const [first, second] = [await write(), await write()];
    expect([second.status, second.text, second.headers['idempotent-replayed']]).toEqual([
      first.status,
      first.text,
      'true',
    ]);
    return first;
  }
  const body = '--b\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n1,2\r\n--b--\r\n';
  const headers = { ...keyed('a'), 'content-type': 'multipart/form-data; boundary=b' };
  const { href } = (await twice(() => rest('POST', '/drafts', { body, headers }))).json;
  const { attachments } = (await rest('GET', href)).json;
  expect((await rest('GET', attachments[0].href)).text).toBe('1,2');
  const { json } = await twice(() => put(href, { ...HELLO, attachments }, keyed('b')));
  await twice(() => send(json.href, keyed('c')));
  const other = await create({});
  const { status } = await twice(() => rest('DELETE', other.href, { headers: keyed('d') }));
  expect([status, await drafts(), sink.deliveries.length]).toEqual([204, [], 1]);
});

it('reads a note of version 1, and no other', () => {
  const link = { kind: 'reply', mailbox: 'INBOX', uidValidity: 7, uid: 3, showsUidValidity: false };
  const sample =
    'eyJ2IjoxLCJsaW5rIjp7ImtpbmQiOiJyZXBseSIsIm1haWxib3giOiJJTkJPWCIsInVpZFZhbGlkaXR5Ijo3LCJ1aWQiOjMsInNob3dzVWlkVmFsaWRpdHkiOmZhbHNlfSwiZm9ybXMiOnsidG8iOiJzdHJpbmcifX0';
  expect([parseNote(sample), parseNote('eyJ2IjoyfQ'), parseNote('?')]).toEqual([
    { link, forms: { to: 'string' } },
    undefined,
    undefined,
  ]);
});

it('quotes the original once, however often the draft is saved', async () => {
  const { create, open, put } = await setUp();
  const { href } = await create({ reply: '/mail/INBOX/1', quote: true, text: 'Twelve.' });
  const first = await open(href);
  const second = await open((await put(href, first)).json.href);
  expect([first.text.match(/> How many\?/g).length, second]).toEqual([1, first]);
});
