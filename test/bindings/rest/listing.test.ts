import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startDovecot } from '../../support/dovecot.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { accountWith, deliver, numbered } from '../../support/mail.js';
import { file, html, mail, multipart, noise, part, plain, word } from '../../support/mime.js';
import { append, restOn, restOnScript, SERVERS, uidsOf } from '../../support/servers.js';
import { readResponses } from '../../support/wire.js';

const accepting = (accept: string) => ({ headers: { accept } });

describe.each(SERVERS)('a listing on %s', (server) => {
  it('has decoded summaries', async () => {
    const stored = mail({
      From: '=?utf-8?Q?Caf=C3=A9?= <cafe@example.com>',
      To: 'Team: a@example.com, "B, B" <b@example.com>;',
      Subject: '=?utf-8?Q?Price_5_=E2=82?=\r\n =?UTF-8?Q?=AC_net?=',
      Date: 'Tue, 2 Jul 2024 10:00:00 -0100',
      'Message-ID': '<1@example.com>',
    });
    const { rest } = await restOn(server, [['(\\Flagged) "02-Jul-2024 10:00:00 +0200"', stored]]);
    const from = [{ name: 'Café', address: 'cafe@example.com' }];
    expect((await rest('GET', '/mail/INBOX/')).json.messages).toEqual([
      {
        uid: 1,
        flags: ['\\Flagged'],
        size: stored.length,
        modseq: ['Dovecot', 'Cyrus', 'Gmail', 'iCloud'].includes(server) ? expect.stringMatching(/^\d+$/) : null,
        receivedAt: '2024-07-02T08:00:00Z',
        date: '2024-07-02T11:00:00Z',
        subject: 'Price 5 € net',
        from,
        replyTo: from,
        to: [
          { name: null, address: 'a@example.com' },
          { name: 'B, B', address: 'b@example.com' },
        ],
        cc: [],
        bcc: [],
        messageId: '<1@example.com>',
        inReplyTo: null,
      },
    ]);
  });

  it.each(['', '&subject=Number', '&sort=subject'])(
    'begins a page at any offset, and goes on by next%s',
    async (query) => {
      const { rest } = await restOn(server, numbered(5));
      const all = uidsOf(await rest('GET', `/mail/INBOX/?limit=9${query}`));
      for (const offset of [1, 4, 5, 99]) {
        const page = await rest('GET', `/mail/INBOX/?limit=2&offset=${offset}${query}`);
        const next = page.json.next ? uidsOf(await rest('GET', page.json.next)) : [];
        expect([page.json.matched, ...uidsOf(page), ...next]).toEqual([5, ...all.slice(offset, offset + 4)]);
      }
    },
  );

  it('lists mail with bad dates', async () => {
    const dates = [
      'Tue, 2 Jul 2024 10:00:00 CEST',
      'Tue, 2 Jul 2024 10:00:00',
      'Fri, 30 Feb 2024 10:00:00 +0000',
      'unknown 1',
    ];
    const { rest } = await restOn(
      server,
      dates.map((date) => mail({ Date: date })),
    );
    const { messages } = (await rest('GET', '/mail/INBOX/allmsgs')).json;
    expect(messages.map(({ date }: any) => date)).toEqual(['2024-07-02T10:00:00Z', '2024-07-02T10:00:00Z', null, null]);
  });

  it('leads on, newest first, neither skipping nor repeating as mail comes and goes', async () => {
    const { rest, direct, meanwhile } = await restOn(server, numbered(8));
    const first = await rest('GET', '/mail/INBOX/?limit=3');
    expect([uidsOf(first), first.json.matched]).toEqual([[8, 7, 6], 8]);
    await append(direct, numbered(2));
    const second = await rest('GET', first.json.next);
    await meanwhile('SELECT INBOX', 'UID STORE 3,7 +FLAGS (\\Deleted)', 'EXPUNGE');
    const third = await rest('GET', second.json.next);
    expect([uidsOf(second), uidsOf(third), third.json.next]).toEqual([[5, 4, 3], [2, 1], null]);
  });

  it('skips no thread that gets a reply between two pages', async () => {
    const { rest, direct } = await restOn(
      server,
      [1, 2, 3].map((number) => mail({ 'Message-ID': `<${number}@example.com>` })),
    );
    const { next } = (await rest('GET', '/mail/INBOX/threads?limit=2')).json;
    await append(direct, [mail({ References: '<1@example.com>' }), mail()]);
    expect((await rest('GET', next)).json).toMatchObject({ threads: [{ uids: [1, 4] }], next: null });
  });

  it('is empty for an empty mailbox, however it is asked for', async () => {
    const { rest } = await restOn(server);
    for (const query of ['', '?sort=-date', '?subject=x', '?since=2026-01-01']) {
      expect((await rest('GET', `/mail/INBOX/${query}`)).json).toMatchObject({ matched: 0, messages: [], next: null });
    }
    for (const query of ['', '?uids=1:*']) expect(uidsOf(await rest('GET', `/mail/INBOX/allmsgs${query}`))).toEqual([]);
    expect((await rest('GET', '/mail/INBOX/threads')).json.threads).toEqual([]);
  });

  it('takes any set of UIDs', async () => {
    const { rest } = await restOn(server, numbered(5));
    const sets = {
      '': [1, 2, 3, 4, 5],
      'uids=4,1-2': [1, 2, 4],
      'uids=4:*': [4, 5],
      'uids=9:*': [],
      'uids=2:*&subject=3': [3],
    };
    for (const [query, uids] of Object.entries(sets))
      expect(uidsOf(await rest('GET', `/mail/INBOX/allmsgs?${query}`)), query).toEqual(uids);
  });

  it('adds previews, attachments and structure, and fetches little for them', async () => {
    const { rest, bytesFor, stored } = await restOn(server, [
      mail({}, plain('> Earlier words\r\n\r\nGrüße,\r\n  aus dem Hain.')),
      mail({}, html('<style>p{color:red}</style><p>Only <a href="https://example.com">HTML</a> &amp; no more</p>')),
      mail(
        {},
        multipart(
          'mixed',
          multipart('alternative', plain('🍋'.repeat(50_000)), html('<p>x</p>')),
          file('application/pdf', word('报告.pdf'), noise(300_000)),
        ),
      ),
      mail({}, file('image/png', 'a.png', noise(30))),
    ]);
    let messages: any[] = [];
    const bytes = await bytesFor(async () => {
      ({ messages } = (await rest('GET', '/mail/INBOX/allmsgs?fields=preview,Attachments&fields=structure')).json);
    });
    expect(messages.map(({ preview }) => preview)).toEqual([
      'Grüße, aus dem Hain.',
      'Only HTML & no more',
      '🍋'.repeat(200),
      '',
    ]);
    expect(messages.map(({ attachments }) => attachments.length)).toEqual([0, 0, 1, 1]);
    expect(messages[2].attachments).toEqual([
      {
        part: '2',
        href: '/mail/INBOX/3/body/2',
        filename: '报告.pdf',
        type: 'application/pdf',
        size: 300_000,
        contentId: null,
        inline: false,
      },
    ]);
    expect(messages[2].structure.map(({ depth, part, type }: any) => `${depth} ${part} ${type}`)).toEqual([
      '0 null multipart/mixed',
      '1 1 multipart/alternative',
      '2 1.1 text/plain',
      '2 1.2 text/html',
      '1 2 application/pdf',
    ]);
    expect([bytes < 30_000, await stored('SEEN')]).toEqual([true, []]);
  });

  it('comes as NDJSON and in IMAP syntax too', async () => {
    const { rest, meanwhile } = await restOn(server, [...numbered(2), mail({ Subject: 'A "quote" {3}' })]);
    await meanwhile('CREATE "Caf&AOk- \'x\'"');
    for (const [path, name] of [
      ['', 'mailboxes'],
      ['INBOX/?limit=2', 'messages'],
      ['INBOX/allmsgs', 'messages'],
      ['INBOX/threads', 'threads'],
    ]) {
      const { text } = await rest('GET', `/mail/${path}`, accepting('application/x-ndjson'));
      expect(text.split('\n').map((line) => line && JSON.parse(line))).toEqual([
        ...(await rest('GET', `/mail/${path}`)).json[name],
        '',
      ]);
    }
    const inImap = (path: string) => rest('GET', path, accepting('application/vnd.lemonade'));
    const page = await inImap('/mail/INBOX/?limit=2');
    const responses = readResponses([page.bytes]);
    expect(responses.map(({ number, name }) => `${number} ${name}`)).toEqual(['3 FETCH', '2 FETCH']);
    // iCloud cannot put this subject in an ENVELOPE, so the header fields stand in its place.
    const subject = server === 'iCloud' ? expect.stringContaining('Subject: A "quote" {3}') : 'A "quote" {3}';
    expect(responses[0].values.flat()).toContainEqual(subject);
    expect(page.headers['lemonade-matched']).toBe('3');
    expect(uidsOf(await rest('GET', /^<(.*)>; rel="next"$/.exec(`${page.headers.link}`)?.[1] as string))).toEqual([1]);
    expect((await inImap('/mail/')).text).toMatch(
      /^\* LIST \(.*\) "\/" "INBOX"\r\n\* STATUS "INBOX" \(MESSAGES 3 UNSEEN 3 .*\r\n\* LIST .* "Caf&AOk- 'x'"\r\n\* STATUS/,
    );
  });
});

describe('a large mailbox', () => {
  it('is streamed in order, and its pages cost what those of a small one do', async () => {
    const { rest, direct, bytesFor } = await restOn('Dovecot');
    await deliver(direct, numbered(60));
    expect(uidsOf(await rest('GET', '/mail/INBOX/'))).toHaveLength(50);
    const small = await bytesFor(() => rest('GET', '/mail/INBOX/'));
    await deliver(direct, numbered(3000).slice(60));
    const { next } = (await rest('GET', '/mail/INBOX/')).json;
    for (const path of ['/mail/INBOX/', next])
      expect(await bytesFor(() => rest('GET', path))).toBeLessThan(small * 1.2);

    const { json, headers } = await rest('GET', '/mail/INBOX/allmsgs');
    expect(headers['transfer-encoding']).toBe('chunked');
    expect(json.messages.map(({ subject }: any) => subject)).toEqual(
      Array.from({ length: 3000 }, (_, index) => `Number ${index + 1}`),
    );
  });
});

describe('one unreadable message', () => {
  it.each(['disconnect-immediately', 'no-after'])('fails no listing when Dovecot does %s', async (failure) => {
    const dovecot = await startDovecot(`mail_location = maildir:~/mail:INDEX=MEMORY\nimap_fetch_failure = ${failure}`);
    onTestFinished(dovecot.stop);
    const { user } = await accountWith(numbered(9), dovecot);
    const home = join(dirname(dovecot.caFile), 'homes', user, 'mail');
    const files = ['new', 'cur'].flatMap((name) => readdirSync(join(home, name)).map((each) => join(home, name, each)));
    chmodSync(files.find((path) => readFileSync(path, 'utf8').includes('Number 4')) as string, 0);

    const rest = (await startGateway(upstreamOf(dovecot))).as(user);
    for (const path of ['?sort=uid', 'allmsgs?fields=preview']) {
      const { messages } = (await rest('GET', `/mail/INBOX/${path}`)).json;
      expect(messages.map(({ uid, subject, unreadable }: any) => (unreadable ? uid : subject))).toEqual(
        Array.from({ length: 9 }, (_, index) => (index === 3 ? 4 : `Number ${index + 1}`)),
      );
    }
  });

  it('keeps its envelope when its parts nest too deep', async () => {
    const deep = Array.from({ length: 12 }).reduce<string>((inner) => multipart('mixed', inner), part([], 'x'));
    const { rest } = await restOn('Dovecot', [mail({ Subject: 'Deep' }, deep), ...numbered(1)], { maxNesting: 10 });
    expect((await rest('GET', '/mail/INBOX/allmsgs?fields=preview')).json.messages).toMatchObject([
      { subject: 'Deep', unreadable: true, preview: '' },
      { subject: 'Number 1', preview: 'Hello.' },
    ]);
  });

  it.each(['closes', 'leaves open'])(
    'is not what a server that says BYE to every FETCH and %s its socket has',
    async (how) => {
      const { rest } = await restOnScript([
        [/SEARCH/, ['* SEARCH 1 2 3', 'TAG OK done']],
        [
          /FETCH/,
          ({ socket }) =>
            void socket[how === 'closes' ? 'end' : 'write']('* 1 FETCH (UID 1 FLAGS ())\r\n* BYE going down\r\n'),
        ],
      ]);
      expect((await rest('GET', '/mail/INBOX/allmsgs')).json).toMatchObject({
        status: 502,
        detail: expect.stringContaining('going down'),
      });
    },
  );
});

it('reads raw 8-bit headers as UTF-8, or else as windows-1252', async () => {
  const { rest } = await restOn('Dovecot');
  for (const charset of ['utf8', 'latin1'] as const)
    await rest('PUT', '/mail/INBOX/', { body: Buffer.from(mail({ Subject: 'Café' }), charset) });
  expect((await rest('GET', '/mail/INBOX/')).json.messages).toMatchObject([{ subject: 'Café' }, { subject: 'Café' }]);
});
