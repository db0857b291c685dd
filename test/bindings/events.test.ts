import { describe, expect, it } from 'vitest';
import { CARRIERS, listen } from '../support/events.js';
import { type GatewayOptions, startGateway, upstreamOf } from '../support/gateway.js';
import { basic, beginRequest, responseTo } from '../support/http.js';
import { literal, message, numbered } from '../support/mail.js';
import { restOn, restOnScript, SERVERS, type ServerName } from '../support/servers.js';

const put = (subject: string, mailbox = 'INBOX') => `APPEND ${mailbox} ${literal(message(subject))}`;
const remove = (uid: number) => [`UID STORE ${uid} +FLAGS.SILENT (\\Deleted)`, 'EXPUNGE'];
// A message is flagged a moment before it is expunged, which may or may not be seen.
const isLasting = (event: any) => !event.flags?.includes('\\Deleted');

async function watched(name: ServerName, options: GatewayOptions = { pollInterval: '200ms' }) {
  const account = await restOn(name, numbered(3), options);
  await account.meanwhile('CREATE Other', 'SELECT INBOX');
  const authorization = basic(account.user, account.password);
  async function open(query = '', how: { lastId?: string; url?: string; carrier?: keyof typeof CARRIERS } = {}) {
    const headers = { authorization, 'last-event-id': how.lastId };
    const listener = await listen(`${how.url ?? account.gateway.url}/events${query}`, { headers }, how.carrier);
    const { push } = listener.heard;
    listener.heard.push = (event) => (isLasting(event) ? push.call(listener.heard, event) : 0);
    if (!how.lastId) expect(await listener.next()).toEqual(['ready']);
    return listener;
  }
  return { ...account, authorization, open };
}

describe.each([...SERVERS, 'an older Dovecot'] as const)('events on %s', (name) => {
  it.each(Object.keys(CARRIERS) as (keyof typeof CARRIERS)[])('tell of each change once, by %s', async (carrier) => {
    const { open, meanwhile } = await watched(name);
    const listener = await open('', { carrier });
    const steps: [string[], string[]][] = [
      [[put('New')], ['added INBOX 4 New']],
      [['UID STORE 2 +FLAGS (\\Flagged)'], ['changed INBOX 2 \\Flagged']],
      [remove(1), ['removed INBOX 1']],
      [[put('Filed', 'Other')], ['added Other 1 Filed']],
      [
        ['CREATE Fresh', put('First', 'Fresh')],
        ['mailboxes Fresh true', 'added Fresh 1 First'],
      ],
      // Dovecot empties a mailbox before it deletes it, and a poll may fall between the two.
      [['SELECT Other', ...remove(1), 'SELECT INBOX'], ['removed Other 1']],
      [['DELETE Other'], [expect.stringMatching(/^mailboxes (Other|null) false/)]],
      [[put('Last')], ['added INBOX 5 Last']],
    ];
    for (const [commands, events] of steps) {
      await meanwhile(...commands);
      expect(await listener.next(events.length)).toEqual(events);
    }
  });

  it('give on another node what was missed, or say that they cannot', async () => {
    const { open, meanwhile, server, wiretap } = await watched(name);
    const first = await open();
    first.close();
    await meanwhile(put('Missed', 'Other'), 'UID STORE 2 +FLAGS (\\Seen)', ...remove(3));
    const second = await open('', {
      lastId: first.lastId,
      url: (await startGateway({ ...upstreamOf(server), imap: wiretap.imap })).url,
    });
    const inInbox = ['Dovecot', 'Cyrus', 'iCloud'].includes(name)
      ? ['changed INBOX 2 \\Seen', 'removed INBOX 3']
      : ['resync INBOX'];
    expect((await second.next(inInbox.length + 1)).sort()).toEqual(['added Other 1 Missed', ...inInbox]);
  });

  it('follow the result of a search', async () => {
    const { open, meanwhile } = await watched(name);
    const query = '?mailbox=inbox&unflag=seen&subject=number';
    const listener = await open(query);
    const steps: [string[], string][] = [
      [[put('Unrelated'), put('Number 5', 'Other'), put('Number 5')], 'added INBOX 5 Number 5'],
      [['UID STORE 1 +FLAGS (\\Seen)'], 'removed INBOX 1'],
      [['UID STORE 4 +FLAGS (\\Draft)', 'UID STORE 2 +FLAGS (\\Draft)'], 'changed INBOX 2 \\Draft'],
      [['UID STORE 1 -FLAGS (\\Seen)'], 'added INBOX 1 Number 1'],
      [remove(3), 'removed INBOX 3'],
    ];
    for (const [commands, event] of steps) {
      await meanwhile(...commands);
      await expect.poll(() => listener.next(), { timeout: 5000, interval: 1 }).toEqual([event]);
    }
    listener.close();
    await meanwhile(put('Number 6'));
    const resumed = await open(query, { lastId: listener.lastId });
    expect(await resumed.next()).toEqual(['added INBOX 6 Number 6']);
    resumed.close();
    await meanwhile('UID STORE 2 +FLAGS (\\Seen)');
    expect(await (await open(query, { lastId: resumed.lastId })).next()).toEqual(['resync INBOX']);
  });
});

it.each([
  ['Dovecot', '', 'INBOX'],
  ['Dovecot', '', 'Other'],
  ['Cyrus', '', 'INBOX'],
  ['the demo server', '?mailbox=Other', 'Other'],
] as const)('are pushed by %s%s for %s, with no polling', async (name, query, mailbox) => {
  const { open, meanwhile } = await watched(name, { pollInterval: '1h' });
  const listener = await open(query);
  for (const subject of ['One', 'Two']) {
    await meanwhile(put(subject, mailbox));
    expect(await listener.next()).toEqual([expect.stringMatching(`^added ${mailbox} . ${subject}`)]);
  }
});

it('share one watcher, which has the server update a search and cancels that', async () => {
  const { open, meanwhile, recorded } = await watched('Dovecot', {});
  const { gateway, recorder } = await recorded();
  const listeners: Awaited<ReturnType<typeof open>>[] = [];
  const deliver = async (subject: string) => {
    await meanwhile(put(subject));
    for (const listener of listeners) expect(await listener.next()).toEqual([expect.stringContaining(subject)]);
  };
  const opening = await recorder.during(async () => {
    for (const query of ['', '', '', '', '', '?mailbox=INBOX&unflag=seen'])
      listeners.push(await open(query, { url: gateway.url }));
    await deliver('One');
  });
  expect([opening.commands.match(/NOTIFY SET/g)?.length, opening.commands.includes('RETURN (UPDATE ALL)')]).toEqual([
    1,
    true,
  ]);
  const { commands } = await recorder.during(async () => {
    await deliver('Two');
    listeners.pop()?.close();
    await deliver('Three');
  });
  expect([/UID SEARCH/.test(commands), /CANCELUPDATE "g\d+"/.test(commands)]).toEqual([false, true]);
  expect(commands.match(/ENVELOPE/g)?.length).toBeLessThan(6);
});

it('search again where the server says NOUPDATE', async () => {
  const matches = [1];
  let push = () => {};
  const { gateway } = await restOnScript(
    [
      [/ LIST /, ['* LIST () "/" INBOX', 'TAG OK done']],
      [/STATUS/, ['* STATUS INBOX (MESSAGES 3 UIDNEXT 4 UIDVALIDITY 100)', 'TAG OK done']],
      [/EXAMINE/, ['* 3 EXISTS', '* OK [UIDVALIDITY 100] ok', '* OK [UIDNEXT 4] ok', 'TAG OK done']],
      [
        /UPDATE/,
        ({ tag }) => [
          `* ESEARCH (TAG "${tag}") UID ALL 1`,
          `* NO [NOUPDATE "${tag}"] Too many contexts`,
          'TAG OK done',
        ],
      ],
      [/SEARCH/, () => [`* SEARCH ${matches.join(' ')}`, 'TAG OK done']],
      [
        /IDLE/,
        ({ socket }) => {
          push = () => socket.write('* 1 FETCH (FLAGS (\\Seen))\r\n');
          matches.pop();
          return ['+ idling'];
        },
      ],
    ],
    'IMAP4rev1 IDLE CONTEXT=SEARCH',
  );
  const listener = await listen(`${gateway.url}/events?mailbox=INBOX&unflag=seen`, {
    headers: { authorization: basic('u', 'p') },
  });
  await expect.poll(() => matches).toEqual([]);
  push();
  expect(await listener.next(2)).toEqual(['ready', 'removed INBOX 1']);
});

it('outlast a server that falls silent in IDLE, and tell of the mail that came meanwhile', async () => {
  const { open, meanwhile, wiretap } = await watched('Dovecot', { pollInterval: '200ms', commandTimeout: '1s' });
  const listener = await open();
  await meanwhile(put('Before'));
  await listener.next();
  const silenced = [...wiretap.sockets];
  for (const socket of silenced) socket.unpipe().resume().cork();
  await meanwhile(put('During'));
  expect(await listener.next()).toEqual(['added INBOX 5 During']);
  await expect
    .poll(() => silenced.filter((socket) => !socket.readableEnded && !socket.destroyed).length, { timeout: 10_000 })
    .toBeLessThan(silenced.length - 1);
});

it('repeat no new message after a cut in the middle of several, and keep their ids short', async () => {
  const { open, meanwhile } = await watched('Dovecot');
  await meanwhile(...Array.from({ length: 60 }, (_, index) => `CREATE box${index}`));
  const first = await open();
  await meanwhile('COPY 1:3 box7');
  await expect.poll(() => first.heard, { timeout: 5000 }).toHaveLength(3);
  expect(first.lastId?.length).toBeLessThan(100);
  const second = await open('', { lastId: first.heard[0].id });
  expect(await second.next(2)).toEqual(['added box7 2 Number 2', 'added box7 3 Number 3']);
});

it('say resync for an id that is not theirs, a rebuilt mailbox, and more than a listener can use', async () => {
  const { open, meanwhile } = await watched('Dovecot');
  const strangers = (await (await watched('Dovecot')).open()).lastId;
  for (const lastId of ['nonsense', strangers])
    expect(await (await open('', { lastId })).next(2)).toEqual(['resync null', 'ready']);
  const first = await open();
  first.close();
  await meanwhile('DELETE Other', 'CREATE Other', ...Array(9).fill('COPY 1:* INBOX'));
  const resumed = await open('', { lastId: first.lastId });
  expect((await resumed.next(2)).sort()).toEqual(['resync INBOX', 'resync Other']);
});

it('ask the server nothing for a listener that does not read, and cut it off', async () => {
  const { gateway, authorization, meanwhile, direct } = await watched('Dovecot', {
    clientTimeout: '500ms',
    pollInterval: '50ms',
  });
  const response = await responseTo(beginRequest('GET', `${gateway.url}/events`, { headers: { authorization } }).end());
  await meanwhile(
    `APPEND Other ${literal(message('x'.repeat(50_000)))}`,
    'SELECT Other',
    ...Array(6).fill('COPY 1:* Other'),
  );
  await expect
    .poll(
      async () => {
        await direct.command('c COPY 1:50 INBOX');
        return gateway.log.join();
      },
      { timeout: 20_000, interval: 200 },
    )
    .toContain('client_timeout');
  response.on('error', () => {}).destroy();
});

it('take a stream token once, end at logout, and leave no connection', async () => {
  const { gateway, user, wiretap } = await watched('Dovecot');
  const cookie = await gateway.logIn(user);
  const { streamToken } = (await gateway.request('POST', '/session/stream-token', { cookie })).json;
  const url = `${gateway.url}/events?streamToken=${streamToken}`;
  const listener = await listen(url);
  await expect(listen(url)).rejects.toThrow('status 401');
  await gateway.request('DELETE', '/session', { cookie });
  expect([await listener.next(2), listener.isClosed, gateway.log.join().includes(streamToken)]).toEqual([
    ['ready'],
    true,
    false,
  ]);
  await expect.poll(() => wiretap.sockets.size).toBe(0);
});

it('name what is wrong with a request', async () => {
  const { rest, gateway } = await watched('Dovecot');
  const answers = [
    await rest('GET', '/events?from=shop'),
    await rest('GET', '/events?mailbox=Nope'),
    await gateway.request('GET', '/events'),
  ];
  expect(answers.map(({ json }) => json.code)).toEqual(['invalid_request', 'mailbox_not_found', 'not_logged_in']);
});

it('keep their ids short when many mailboxes come at once', async () => {
  const { gateway, user, meanwhile } = await restOn('Dovecot');
  await meanwhile(...Array.from({ length: 40 }, (_, index) => `CREATE Old/${index}`));
  const listener = await listen(`${gateway.url}/events`, { cookie: await gateway.logIn(user) });
  await listener.next();
  await meanwhile('RENAME Old New');
  await listener.next(80);
  expect(listener.lastId?.length).toBeLessThan(400);
});

it('ask an EventSource to come back while the server is away, and refuse a bad search that resumes', async () => {
  const { gateway, user, wiretap } = await restOn('Dovecot');
  const cookie = await gateway.logIn(user);
  const listener = await listen(`${gateway.url}/events?mailbox=INBOX&flag=seen`, { cookie });
  await listener.next();
  const resume = (query: string, accept: string) =>
    gateway.request('GET', `/events${query}`, { cookie, headers: { accept, 'last-event-id': listener.lastId } });
  expect((await resume('?mailbox=INBOX&q=BOGUS', 'application/json')).status).toBe(400);
  await wiretap.close();
  expect(await resume('', 'text/event-stream')).toMatchObject({ status: 200, text: expect.stringContaining('retry:') });
});
