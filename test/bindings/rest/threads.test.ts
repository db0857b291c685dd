import { expect, it } from 'vitest';
import { Random } from '../../fuzz/mutate.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { deliver, literal } from '../../support/mail.js';
import { gmail } from '../../support/profiles/gmail.js';
import { PROVIDERS } from '../../support/profiles/index.js';
import { THREAD_HEADER } from '../../support/profiles/message-ids.js';
import { append, type Mail, restOn } from '../../support/servers.js';

const timeOf = (minute: number) => new Date(Date.UTC(2025, 0, 10, 0, minute)).toUTCString().replace('GMT', '+0000');
const ids = (names: string) => names.replace(/\w+/g, '<$&@x>');
const refs = (names: string) => `References: ${ids(names)}\r\n`;
const replyTo = (name: string) => `In-Reply-To: ${ids(name)}\r\n`;

function text(name: string, minute: number, headers = ''): string {
  const id = name.startsWith('anonymous') ? '' : `Message-ID: ${ids(name)}\r\n`;
  return `From: ${name}@example.com\r\nTo: me@example.com\r\nSubject: ${name}\r\nDate: ${timeOf(minute)}\r\n${id}${headers}\r\nHello.\r\n`;
}

const mail = (name: string, minute: number, headers = '', flags = ''): Mail => [
  `(${flags}) "${timeOf(minute).replace(/^\w+, (\d+) (\w+) /, '$1-$2-')}"`,
  text(name, minute, headers),
];

async function accountOn(server: Parameters<typeof restOn>[0], mails: Record<string, Mail[]>) {
  const account = await restOn(server);
  const { direct, rest, meanwhile } = account;
  for (const [name, each] of Object.entries({ Sent: [], Archive: [], ...mails })) {
    await direct.command(`make CREATE ${name}`);
    await append(direct, each, name);
  }
  async function get(path: string) {
    const answer = await rest('GET', path);
    expect(answer.status, answer.text).toBe(200);
    return answer.json;
  }
  const remove = (mailbox: string, uids: number | string) =>
    meanwhile(`SELECT ${mailbox}`, `UID STORE ${uids} +FLAGS \\Deleted`, 'EXPUNGE');
  return { ...account, get, remove };
}

const subjects = (items: any[]) => items.map(({ subject }) => subject);
const places = ({ messages }: any) => messages.map(({ mailbox, subject }: any) => `${mailbox} ${subject}`);

it.each(['Dovecot', 'Cyrus', ...PROVIDERS] as const)('joins the halves of a conversation on %s', async (server) => {
  const archive = server === 'Gmail' ? '"All Mail"' : 'Archive';
  const { get, meanwhile, direct, remove } = await accountOn(server, {
    [archive]: [mail('a', 1, '', '\\Seen \\Flagged'), mail('filed', 9)],
    Sent: [mail('b', 2, refs('a'), '\\Seen'), mail('d', 7, refs('a b c'), '\\Seen'), mail('self', 5, '', '\\Seen')],
    INBOX: [mail('c', 3, refs('a b')), mail('anonymous', 4), mail('self', 5, 'Received: by x\r\n')],
  });
  const { threads, next, failed } = await get('/threads?fields=threadId,preview');
  expect([next, failed]).toEqual([null, []]);
  expect(threads).toMatchObject([
    { subject: 'a', total: 4, unseen: 1, flagged: 1, latest: { subject: 'd', mailbox: 'Sent', preview: 'Hello.' } },
    { subject: 'self', total: 1, unseen: 1 },
    { subject: 'anonymous', total: 1 },
  ]);
  for (const { id, latest, href } of threads) expect([latest.threadId, (await get(href)).id]).toEqual([id, id]);
  const [{ id, href, participants }] = threads;
  expect(participants.map(({ address }: any) => address.split('@')[0])).toEqual(['a', 'b', 'c', 'd', 'me']);
  expect(places(await get(href))).toEqual([`${archive.replaceAll('"', '')} a`, 'Sent b', 'INBOX c', 'Sent d']);
  expect(subjects((await get('/threads?from=c@example.com')).threads)).toEqual(['a']);

  await append(direct, [mail('e', 10, replyTo('d'))]);
  await meanwhile('SELECT INBOX', `UID MOVE 1 ${archive}`);
  await remove(archive, 1);
  expect((await get('/threads?limit=1')).threads).toMatchObject([{ id, total: 4, latest: { subject: 'e' } }]);
  const body = {
    text: expect.stringContaining('Hello.'),
    html: expect.toBeOneOf([null, expect.stringContaining('Hello.')]),
  };
  expect((await get(`${href}?fields=text,html`)).messages).toMatchObject(
    [...'bcde'].map((subject) => ({ subject, ...body })),
  );
});

it("uses Gmail's thread ids, and counts a message with two labels once", async () => {
  const [all, inThread] = ['"[Gmail]/All Mail"', `${THREAD_HEADER}: one\r\n`];
  const { get, meanwhile } = await accountOn(gmail({ hasFolders: true }), {
    [all]: [mail('a', 1, inThread), mail('b', 2, inThread)],
  });
  await meanwhile(`SELECT ${all}`, 'UID COPY 2 INBOX');
  const { threads } = await get('/threads');
  expect(threads).toMatchObject([{ id: expect.stringMatching(/^\d+$/), total: 2 }]);
  expect(places(await get(threads[0].href))).toEqual(['[Gmail]/All Mail a', 'INBOX b']);
});

it('keeps an id when a reply cites an older root, and on another node; a joined id still opens', async () => {
  const { get, direct, user, server } = await accountOn('Dovecot', {
    INBOX: [mail('b', 2, replyTo('a')), mail('x', 3)],
  });
  const [other, first] = (await get('/threads')).threads;
  await append(direct, [mail('c', 4, refs('root a b')), mail('d', 5, refs('c'))]);
  expect((await get('/threads')).threads).toMatchObject([{ id: first.id, total: 3 }, { id: other.id }]);
  await append(direct, [mail('late', 6, refs('x d'))]);
  const joined = await get('/threads');
  expect(joined.threads).toMatchObject([{ id: first.id, total: 5 }]);
  const elsewhere = (await startGateway(upstreamOf(server))).as(user);
  expect((await elsewhere('GET', other.href)).json).toMatchObject({ id: first.id, messages: { length: 5 } });
  expect((await elsewhere('GET', '/threads')).json).toEqual(joined);
});

it('opens a conversation of another mailbox by its href, and names what is wrong with a request', async () => {
  const { get, rest } = await accountOn('Dovecot', { '"Work/A b"': [mail('a', 1)], Sent: [mail('b', 2)] });
  const [{ id, href }] = (await get('/threads?mailbox=Work/A%20b')).threads;
  expect(places(await get(href))).toEqual(['Work/A b a']);
  const lines = await rest('GET', '/threads?mailbox=%5CSent&mailbox=Work/A%20b&limit=1', {
    headers: { accept: 'application/x-ndjson' },
  });
  expect([JSON.parse(lines.text).subject, lines.headers.link]).toEqual(['b', expect.stringContaining('cursor=t1.')]);
  const codes = [];
  for (const path of [`/${id}`, '?mailbox=None', '?cursor=1.2.3.4', '?sort=date', '?fields=deleted'])
    codes.push((await rest('GET', `/threads${path}`)).json.code);
  expect(codes).toEqual(['thread_not_found', 'mailbox_not_found', ...Array(3).fill('invalid_request')]);
});

it('names a mailbox that fails, and fails if the listed one does', async () => {
  const { get, rest, proxy } = await accountOn('iCloud', { INBOX: [mail('a', 1)], Sent: [mail('b', 2, refs('a'))] });
  proxy.inject((command, next) =>
    /^EXAMINE "?Sent/.test(command) ? { untagged: [], status: 'NO [NOPERM] Denied' } : next(command),
  );
  expect(await get('/threads')).toMatchObject({
    threads: [{ total: 1 }],
    failed: [{ mailbox: 'Sent', code: 'not_allowed' }],
  });
  for (const path of ['/threads', (await get('/threads')).threads[0].href]) {
    const { text } = await rest('GET', path, { headers: { accept: 'application/x-ndjson' } });
    expect(text).toMatch(/^.*"subject":"a".*\n\{"failed":\[\{"mailbox":"Sent".*\n$/);
  }
  for (const path of ['/threads?mailbox=Sent', '/threads/unknown']) expect((await rest('GET', path)).status).toBe(403);
});

it.each(['Dovecot', 'Yahoo'] as const)(
  'neither skips nor repeats while mail changes between pages on %s',
  async (server) => {
    const random = new Random(17);
    const starts = Array.from({ length: 24 }, (_, index) => `t${index}`);
    const answered = starts.filter(() => random.below(2) === 0);
    const { get, direct, meanwhile, remove } = await accountOn(server, {
      INBOX: starts.map((name, index) => mail(name, index)),
      Sent: answered.map((name) => mail(`re${name}`, 12 + random.below(30), refs(name))),
    });
    const expected = subjects((await get('/threads')).threads);
    const seen: string[] = [];
    for (let path = '/threads?limit=3', round = 0; path; round++) {
      const { threads, next } = await get(path);
      seen.push(...subjects(threads));
      path = next;
      const replies = [
        mail(`new${round}`, 100 + round),
        mail(`late${round}`, 100 + round, refs(starts[random.below(24)])),
      ];
      await append(direct, replies);
      const [removed, moved] = threads
        .map(({ latest }: any) => latest)
        .filter(({ mailbox }: any) => mailbox === 'Sent');
      if (removed) await remove('Sent', removed.uid);
      if (moved) await meanwhile(`UID MOVE ${moved.uid} Archive`);
    }
    expect([seen.length, seen]).toEqual([24, expected]);
  },
);

it('repeats none of more conversations than a cursor can name, when their latest messages move', async () => {
  const { get, meanwhile } = await accountOn('Dovecot', {});
  const names = Array.from({ length: 130 }, (_, index) => `t${index}`);
  const store = (mailbox: string, mails: Mail[]) =>
    meanwhile(`APPEND ${mailbox} ${mails.map(([options, bytes]) => `${options} ${literal(bytes)}`).join(' ')}`);
  await store(
    'INBOX',
    names.map((name, index) => mail(name, index)),
  );
  await store(
    'Sent',
    names.map((name, index) => mail(`re${name}`, 200 + index, refs(name))),
  );
  const first = await get('/threads?limit=110');
  await meanwhile('SELECT Sent', 'UID MOVE 1:* Archive');
  const second = await get(first.next);
  expect([subjects([...first.threads, ...second.threads]), second.next]).toEqual([names.toReversed(), null]);
});

it('reads only the page from the server once a mailbox of several segments is indexed', async () => {
  const { get, direct, bytesFor, remove, meanwhile } = await accountOn('Dovecot', { Archive: [mail('a', 1)] });
  await deliver(
    direct,
    Array.from({ length: 64 }, (_, index) => text(`n${index}`, 2)),
    'Archive',
  );
  await meanwhile('SELECT Archive');
  for (let round = 0; round < 5; round++) await meanwhile('UID COPY 2:* Archive');
  await append(direct, [mail('b', 3, replyTo('a'))], 'Archive');
  await append(direct, [mail('c', 4, replyTo('b'))]);
  const { threads } = await get('/threads');
  expect(threads).toMatchObject([{ subject: 'a', total: 3 }]);
  expect(await bytesFor(() => get('/threads'))).toBeLessThan(20_000);
  await remove('Archive', 1);
  expect(await bytesFor(() => get('/threads'))).toBeLessThan(20_000);
  expect((await get('/threads')).threads).toMatchObject([{ id: threads[0].id, subject: 'b', total: 2 }]);
});

it('answers with an index that has no room for any entry', async () => {
  const { rest } = await restOn('Dovecot', [mail('a', 1), mail('b', 2, refs('a'))], { maxIndexSize: '100' });
  for (const _ of [1, 2]) expect((await rest('GET', '/threads')).json.threads).toMatchObject([{ total: 2 }]);
});
