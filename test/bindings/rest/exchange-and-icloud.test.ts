import { describe, expect, it } from 'vitest';
import { listen } from '../../support/events.js';
import { startGateway } from '../../support/gateway.js';
import { numbered } from '../../support/mail.js';
import { mail, word } from '../../support/mime.js';
import { advertising } from '../../support/profiles/advertised.js';
import { asciiSearchOnly } from '../../support/profiles/microsoft.js';
import { AS_JSON, append, restOn, uidsOf } from '../../support/servers.js';

const from = (name: string, Subject: string, more = {}) =>
  mail({ From: `${name} <someone@example.com>`, Subject, ...more });

const MAILS = [
  from(word('Jörg Müller'), 'c'),
  from(word('MÜLLER'.normalize('NFD')), word('b Größe')),
  from('Miller', word('Größe'), { 'List-Id': word('Οδοσήμανση') }),
  from('=?iso-8859-1?Q?M=FCller?=', 'a'),
  from('Muller', 'd'),
];

const WITH_EXTENSIONS = 'UIDPLUS MOVE IDLE ESEARCH SEARCHRES CONTEXT=SEARCH ESORT SORT THREAD=REFS';

describe.each([
  ['Microsoft 365', () => 'Microsoft 365' as const],
  ['a server with search extensions', () => advertising(WITH_EXTENSIONS, { layers: [asciiSearchOnly] })],
])('where %s refuses UTF-8', (_, profile) => {
  it('the gateway matches header fields, in any case, charset and normal form', async () => {
    const { rest } = await restOn(profile(), MAILS);
    const searches: [Record<string, string>, number[]][] = [
      [{ from: 'müller', sort: 'subject' }, [4, 2, 1]],
      [{ from: 'Müller'.normalize('NFD') }, [4, 2, 1]],
      [{ from: 'ü', subject: 'GRÖßE' }, [2]],
      [{ from: 'Müller', since: '2999-01-01' }, []],
      [{ q: 'OR FROM Jörg SUBJECT Größe' }, [3, 2, 1]],
      [{ q: 'NOT FROM Müller' }, [5, 3]],
      [{ from: 'ller', q: 'NOT (OR FROM Jörg SUBJECT "b Größe")' }, [5, 4, 3]],
      [{ q: 'HEADER List-Id ΟΔΟΣ' }, [3]],
      [{ from: 'ller', sort: '-subject', limit: '2' }, [3, 5]],
    ];
    for (const [query, uids] of searches)
      expect(uidsOf(await rest('GET', `/mail/INBOX/?${new URLSearchParams(query)}`)), query.q).toEqual(uids);
    expect((await rest('GET', '/mail/INBOX/?q=NOT+FROM+%C3%BC+BOGUS')).status).toBe(400);
  });

  it('threads, bulk changes and live searches match too, each as the first request', async () => {
    const [threaded, changed, watched] = await Promise.all([1, 2, 3].map(() => restOn(profile(), MAILS)));
    expect((await threaded.rest('GET', '/mail/INBOX/threads?from=M%C3%BCller')).json.threads).toHaveLength(3);

    await changed.meanwhile('CREATE Other');
    await changed.rest('POST', '/mail/INBOX/move?from=M%C3%BCller&uids=2:5', { body: { to: 'Other' } });
    expect(await changed.stored()).toEqual([1, 3, 5]);

    const { gateway, user, direct } = watched;
    const cookie = await gateway.logIn(user);
    const listener = await listen(`${gateway.url}/events?mailbox=INBOX&from=M%C3%BCller`, { cookie });
    await listener.next();
    await append(direct, [from('Miller', 'Wrong'), from(word('Müller'), 'Right')]);
    expect(await listener.next()).toEqual(['added INBOX 7 Right']);
  });

  it('body text, and too many messages, are a 501 that says why', async () => {
    const { rest } = await restOn(profile(), MAILS, { maxMatchedMessages: 2 });
    const get = (query: string) => rest('GET', `/mail/INBOX/?${encodeURI(query)}`);
    expect(await get('text=Größe')).toMatchObject({ status: 501, text: expect.stringContaining('not in the body') });
    expect(await get('from=ü')).toMatchObject({ status: 501, text: expect.stringContaining('max-matched-messages') });
    expect(uidsOf(await get('from=Jörg'))).toEqual([1]);
  });
});

it('finds text that is not ASCII on a server that matches no part of a word', async () => {
  const { rest, proxy } = await restOn('Microsoft 365', MAILS);
  proxy.inject((command, next) => next(command.replace(/ "?ller"?/i, ' nothing')));
  expect(uidsOf(await rest('GET', `/mail/INBOX/?${encodeURI('from=Müller')}`))).toEqual([4, 2, 1]);
});

it('lists the rest when Exchange says that some messages no longer exist', async () => {
  const { rest, proxy, meanwhile } = await restOn('Microsoft 365', numbered(3));
  const statuses: string[] = [];
  const stop = proxy.inject(async (command, next) => {
    if (!command.includes('ENVELOPE')) return next(command);
    stop();
    await meanwhile('SELECT INBOX', 'UID STORE 2 +FLAGS (\\Deleted)', 'EXPUNGE');
    const reply = await next(command);
    statuses.push(reply.status);
    return reply;
  });
  const { messages } = (await rest('GET', '/mail/INBOX/allmsgs')).json;
  expect(statuses).toEqual(['NO Some of the requested messages no longer exist.']);
  expect(messages.map(({ subject }) => subject)).toEqual(['Number 1', 'Number 3']);
});

it('reads a bare COPYUID line, and mends it in a tunnel', async () => {
  const { rest, meanwhile, gateway, user } = await restOn('Microsoft 365', numbered(2));
  await meanwhile('CREATE Other');
  expect((await rest('POST', '/mail/INBOX/move?uids=2', { body: { to: 'Other' } })).json.uids).toEqual({ 2: 1 });
  const { text } = await gateway.post('a SELECT INBOX\r\nb UID MOVE 1 Other\r\n', {
    cookie: await gateway.logIn(user),
  });
  expect(text).toMatch(/^\* OK \[COPYUID \d+ 1 2\]\r\n.*^b OK/ms);
});

it('gives the same summaries with iCloud’s unescaped quotes as without', async () => {
  // Every text of up to four of these characters that has a quote.
  let texts = [''];
  for (let length = 0; length < 4; length++) texts = ['', ...texts.flatMap((text) => [...'"a )'].map((c) => text + c))];
  const names = ['Ann "Bee" Cee', ...texts.filter((text) => text.includes('"') && !/^ | $| {2}/.test(text))];
  const mails = [
    mail({ From: 'a@example.com', Subject: 'Id', 'Message-ID': '<"x y"@example.com>' }),
    ...names.map((name) => from(JSON.stringify(name), 'Name', { To: 'b@example.com', References: '<r@example.com>' })),
    ...names.map((name) => from('Ann', name)),
  ];
  const { rest, user, password, proxy } = await restOn('iCloud', mails);
  const plain = (await startGateway()).as(user, password);
  const listed = async (as) => (await as('GET', '/mail/INBOX/?limit=500&fields=structure,references')).json.messages;
  const messages = await listed(rest);
  expect(messages).toHaveLength(mails.length);
  expect(messages).toEqual(await listed(plain));
  expect(proxy.traffic.commands.some((command) => command.includes('HEADER.FIELDS (DATE'))).toBe(true);
  for (const uid of [1, 2, 3, 4, 5]) {
    const read = async (as) => (await as('GET', `/mail/INBOX/${uid}`, AS_JSON)).json;
    expect(await read(rest)).toEqual(await read(plain));
  }
  expect(messages.at(-2).from).toEqual([{ name: 'Ann "Bee" Cee', address: 'someone@example.com' }]);
});
