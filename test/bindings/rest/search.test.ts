import { describe, expect, it } from 'vitest';
import { numbered } from '../../support/mail.js';
import { mail, part, plain, word } from '../../support/mime.js';
import { append, type Mail, restOn, SERVERS, uidsOf } from '../../support/servers.js';

const MAILS: Mail[] = [
  [
    '(\\Seen) "31-Jan-2026 23:30:00 +0000"',
    mail(
      { From: 'orchard@example.com', To: 'zest@example.com', Subject: 'Re: Order', Date: '3 Mar 2025 10:00:00 +0000' },
      part([], 'x'.repeat(700)),
    ),
  ],
  [
    '(\\Flagged $Work) "01-Feb-2026 00:30:00 +0200"',
    mail(
      {
        From: `${word('Лавка')} <shop@example.com>`,
        To: 'peel@example.com',
        Subject: word('Запасы лимонов'),
        Date: '1 Mar 2025 10:00:00 +0000',
      },
      plain('今年の収穫 '.repeat(20)),
    ),
  ],
  [
    '(\\Seen \\Flagged) "31-Jan-2026 20:00:00 -0800"',
    mail({
      From: 'Bank@example.com',
      To: 'rind@example.com',
      Cc: 'audit@example.com',
      Subject: 'a "quoted" {5} back\\slash',
      Date: '3 Mar 2025 11:00:00 +0200',
    }),
  ],
  [
    '() "03-Feb-2026 12:00:00 +0000"',
    mail(
      { From: 'market@example.com', To: 'juice@example.com', Subject: `[stalls] Fwd: ${word('Café')}` },
      part([], `${'y'.repeat(900)}\r\n`.repeat(3)),
    ),
  ],
];

const SEARCHES: [Record<string, string>, number[]][] = [
  [{ from: 'ORCHARD' }, [1]],
  [{ from: 'лавка' }, [2]],
  [{ to: 'rind' }, [3]],
  [{ cc: 'audit' }, [3]],
  [{ subject: 'ЛИМОН' }, [2]],
  [{ subject: 'Café'.normalize('NFD') }, [4]],
  [{ subject: '"quoted" {5} back\\' }, [3]],
  [{ subject: 'x\r\nq LOGOUT' }, []],
  [{ text: '収穫' }, [2]],
  [{ subject: '', flag: '' }, [1, 2, 3, 4]],
  [{ flag: 'seen' }, [1, 3]],
  [{ flag: '\\SEEN,Flagged' }, [3]],
  [{ flag: '$Work' }, [2]],
  [{ unflag: '\\Seen $Work' }, [4]],
  [{ larger: '2KiB' }, [4]],
  [{ larger: `${MAILS[0][1].length}` }, [4]],
  [{ smaller: `${MAILS[0][1].length}`, larger: '0' }, [2, 3]],
  [{ smaller: '100GiB' }, [1, 2, 3, 4]],
  [{ since: '2026-02-01' }, [3, 4]],
  [{ since: '1-Feb-2026' }, [3, 4]],
  [{ since: '2026-02-01T00:00:00.000Z' }, [3, 4]],
  [{ since: '2026-02-01T00:30:00 01:00' }, [1, 3, 4]],
  [{ before: '2026-02-01' }, [1, 2]],
  [{ since: '2026-01-31T23:00:00Z', before: '2026-02-03T12:00:00Z' }, [1, 3]],
  [{ since: '1960-01-01', before: '2100-01-01' }, [1, 2, 3, 4]],
  [{ q: 'or from orchard SUBJECT "Запасы лимонов"' }, [1, 2]],
  [{ q: 'CHARSET UTF-8 SUBJECT “запасы лимонов”' }, [2]],
  [{ q: 'NOT (SEEN FROM bank) NOT SUBJECT Café' }, [1, 2]],
  [{ q: 'SINCE 2026-02-03\r\n' }, [4]],
  [{ q: 'HEADER Cc audit', flag: 'seen' }, [3]],
];

const ORDERS = {
  uid: [1, 2, 3, 4],
  date: [2, 3, 1, 4],
  receivedAt: [2, 1, 3, 4],
  ARRIVAL: [2, 1, 3, 4],
  size: [3, 2, 1, 4],
  subject: [3, 4, 1, 2],
  from: [3, 4, 1, 2],
  to: [4, 2, 3, 1],
  cc: [1, 2, 4, 3],
};

describe.each(SERVERS)('on %s', (server) => {
  it('filters find mail in any script, however they are typed', async () => {
    const { rest } = await restOn(server, MAILS);
    for (const [filter, uids] of SEARCHES) {
      const answer = await rest('GET', `/mail/INBOX/?${new URLSearchParams(filter)}`);
      // Exchange searches only for ASCII, and the gateway reads no bodies in its place.
      const isRefused = server === 'Microsoft 365' && filter.text === '収穫';
      expect
        .soft(answer.json.detail ?? [uidsOf(answer).reverse(), answer.json.matched], JSON.stringify(filter))
        .toEqual(isRefused ? expect.stringContaining('not in the body') : [uids, uids.length]);
    }
  });

  it('every sort gives the same order, both ways and across pages', async () => {
    const { rest } = await restOn(server, MAILS);
    for (const [field, uids] of Object.entries(ORDERS)) {
      expect.soft(uidsOf(await rest('GET', `/mail/INBOX/?sort=${field}`)), field).toEqual(uids);
      const first = await rest('GET', `/mail/INBOX/?sort=-${field}&limit=3`);
      expect
        .soft([...uidsOf(first), ...uidsOf(await rest('GET', first.json.next))], `-${field}`)
        .toEqual(uids.toReversed());
    }
    expect(uidsOf(await rest('GET', '/mail/INBOX/?sort=size&before=2026-02-01'))).toEqual([2, 1]);
  });

  it.each(['subject', '-date'])('pages by %s neither skip nor repeat as mail comes and goes', async (sort) => {
    const rank = (uid: number) => (uid * 5) % 13;
    const ranked = (place: number) =>
      mail({ Subject: `Re: ${'abcdefghijklmn'[place]}`, Date: `${20 - place} Mar 2025 10:00:00 +0000` });
    const all = Array.from({ length: 12 }, (_, index) => index + 1);
    const ordered = all.toSorted((a, b) => rank(a) - rank(b));
    const { rest, direct, meanwhile } = await restOn(
      server,
      all.map((uid) => ranked(rank(uid))),
    );
    const expunge = (...uids: number[]) => meanwhile('SELECT INBOX', `UID STORE ${uids} +FLAGS (\\Deleted)`, 'EXPUNGE');

    const first = await rest('GET', `/mail/INBOX/?sort=${sort}&limit=3`);
    // One new message sorts before all, and one after.
    await append(direct, [ranked(0), ranked(13)]);
    await expunge(ordered[0], ordered[2]);
    const second = await rest('GET', first.json.next);
    await expunge(...ordered.slice(3, 8));
    const third = await rest('GET', second.json.next);
    const last = await rest('GET', third.json.next);
    expect([first, second, third, last].flatMap(uidsOf)).toEqual([...ordered.slice(0, 6), ...ordered.slice(8), 14]);
    expect(last.json.next).toBeNull();
  });

  it('pages of a filter keep it, and go on when what was shown no longer matches', async () => {
    const { rest } = await restOn(server, [...numbered(2), ['(\\Seen)', mail()], ...numbered(2)]);
    const first = await rest('GET', '/mail/INBOX/?unflag=seen&limit=2&fields=preview');
    await rest('POST', '/mail/INBOX/storeflags?uids=4:5', { body: { add: ['seen'] } });
    expect([uidsOf(first), (await rest('GET', first.json.next)).json]).toMatchObject([
      [5, 4],
      { matched: 2, next: null, messages: [{ uid: 2, preview: 'Hello.' }, { uid: 1 }] },
    ]);
  });

  it('threads follow references, even past a missing message, and never a subject alone', async () => {
    const linked = (id: string, headers = {}) =>
      mail({ 'Message-ID': `<${id}@x>`, Date: '1 Mar 2025 10:00:00 +0000', ...headers });
    const { rest } = await restOn(server, [
      linked('a'),
      linked('b', { Subject: 'Re: Lemons', 'In-Reply-To': '<a@x>' }),
      linked('alone', { Subject: 'Re: Lemons' }),
      linked('c', { References: '<a@x>\r\n <b@x> <lost@x>' }),
      linked('s1', { References: '<gone@x>' }),
      linked('s2', { References: '<gone@x>' }),
      linked('d', { Subject: 'Latest', References: '<a@x>' }),
    ]);
    const first = (await rest('GET', '/mail/INBOX/threads?limit=2')).json;
    const threads = [...first.threads, ...(await rest('GET', first.next)).json.threads];
    expect([first.matched, threads[0].latest.subject]).toEqual([3, 'Latest']);
    expect(threads.map(({ uids, parents }) => [uids, parents])).toEqual([
      [[1, 2, 4, 7], { 2: 1, 4: 2, 7: 1 }],
      [[5, 6], {}],
      [[3], {}],
    ]);
    const inImap = await rest('GET', '/mail/INBOX/threads', { headers: { accept: 'application/vnd.lemonade' } });
    expect(inImap.text).toBe('* THREAD (1 (2 4)(7))((5)(6))(3)\r\n');
    expect((await rest('GET', '/mail/INBOX/threads?subject=Re:')).json.threads).toMatchObject([
      { uids: [3] },
      { uids: [2] },
    ]);
  });
});

it('sorts and threads no more than its limit itself, but lets a server do any number', async () => {
  const [bare, able] = await Promise.all(
    (['Dovecot without extensions', 'Dovecot'] as const).map((server) =>
      restOn(server, numbered(3), { maxSortedMessages: 2 }),
    ),
  );
  for (const path of ['/mail/INBOX/?sort=date', '/mail/INBOX/threads']) {
    expect((await bare.rest('GET', path)).json).toMatchObject({ status: 501, limit: 'max-sorted-messages' });
    expect((await able.rest('GET', path)).json.matched).toBe(3);
  }
});
