import { describe, expect, it } from 'vitest';
import { listen } from '../../support/events.js';
import { basic } from '../../support/http.js';
import { directClient } from '../../support/imap-client.js';
import { literal, message, numbered } from '../../support/mail.js';
import { advertising } from '../../support/profiles/advertised.js';
import { messageLimit, refused } from '../../support/profiles/message-limit.js';
import type { Layer, Profile } from '../../support/profiles/proxy.js';
import { yahoo } from '../../support/profiles/yahoo.js';
import { restOn, uidsOf } from '../../support/servers.js';

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const ALL = upTo(23);
const SMALL = { limit: 5, window: 10 };

async function filled(profile: Profile, count = ALL.length) {
  const account = await restOn(profile, [], { pollInterval: '200ms' });
  await account.meanwhile(`APPEND INBOX ${numbered(count).map(literal).join(' ')}`, 'CREATE Other', 'SELECT INBOX');
  const get = (path: string) => account.rest('GET', `/mail/INBOX${path}`);
  const post = (path: string, body?: object) => account.rest('POST', `/mail/INBOX/${path}`, { body });
  async function pages(query: string): Promise<number[]> {
    const uids: number[] = [];
    for (let next = `/mail/INBOX?${query}`; next; ) {
      const page = await account.rest('GET', next);
      uids.push(...uidsOf(page));
      next = page.json.next;
    }
    return uids;
  }
  /** What the pairs of a transfer to Other should be. */
  async function pairsInOther() {
    const { messages } = (await account.rest('GET', '/mail/Other/allmsgs')).json;
    return Object.fromEntries(messages.map(({ uid, subject }: any) => [subject.split(' ')[1], uid]));
  }
  return { ...account, get, post, pages, pairsInOther };
}

it('lists in IMAP syntax with true sequence numbers, although the server gives none', async () => {
  const { rest, meanwhile } = await filled(yahoo(SMALL));
  await meanwhile('UID STORE 2,21 +FLAGS (\\Deleted)', 'EXPUNGE');
  for (const path of ['/?limit=3&sort=-uid', '/allmsgs?uids=20:23']) {
    const { text } = await rest('GET', `/mail/INBOX${path}`, { headers: { accept: 'application/vnd.lemonade' } });
    expect(text.match(/^\* \d+ \w+ \(UID \d+ FLAGS/gm)?.sort()).toEqual([
      '* 19 FETCH (UID 20 FLAGS',
      '* 20 FETCH (UID 22 FLAGS',
      '* 21 FETCH (UID 23 FLAGS',
    ]);
  }
});

const refusingAll: Layer = async (command, next, connection) => {
  if (!/^UID (?:FETCH|SEARCH|STORE|MOVE|EXPUNGE) /.test(command)) return next(command);
  const set = /^UID \w+ (?:UID )?([\d:,*]+)/.exec(command)?.[1] ?? '1:*';
  const { untagged } = await connection.ask(`UID SEARCH UID ${set}`);
  const count = untagged.find((line) => line.startsWith('* SEARCH'))?.match(/\d+/g)?.length ?? 0;
  return count > 3 ? refused('NO [MESSAGELIMIT 3] Too many') : next(command);
};

describe.each<[string, () => Profile]>([
  ['UIDONLY and PARTIAL', () => yahoo(SMALL)],
  ['UIDONLY alone', () => yahoo({ ...SMALL, extensions: 'UIDONLY' })],
  ['sequence numbers', () => yahoo({ limit: 5, extensions: '' })],
  ['a lower limit than it advertises', () => yahoo({ ...SMALL, enforced: 3 })],
  ['refusals only', () => advertising('UIDPLUS MOVE MESSAGELIMIT=5', { layers: [refusingAll] })],
  [
    'SORT, THREAD and saved results',
    () => advertising('UIDPLUS SORT THREAD=REFS ESEARCH SEARCHRES MESSAGELIMIT=5', { layers: [messageLimit(5)] }),
  ],
])('a server with MESSAGELIMIT and %s', (_, profile) => {
  it('lists, searches, sorts and threads every message', async () => {
    const { get, pages } = await filled(profile());
    for (const query of ['limit=4', 'limit=12', 'subject=number&limit=9', 'since=2001-01-01', 'sort=-size&limit=9'])
      expect(await pages(query), query).toEqual(ALL.toReversed());
    expect(uidsOf(await get('?offset=19&limit=3'))).toEqual([4, 3, 2]);
    expect(uidsOf(await get('?offset=23'))).toEqual([]);
    expect((await get('?subject=number+2')).json.matched).toBe(5);
    expect((await get('/threads')).json.matched).toBe(23);
  });

  it('flags, copies, expunges and moves every message, and reports each', async () => {
    const { post, stored, pairsInOther } = await filled(profile());
    expect((await post('storeflags?subject=number', { add: ['seen'] })).json.updated).toEqual(ALL);
    expect(await stored('SEEN')).toEqual(ALL);
    expect((await post('copy?uids=1:11', { to: 'Other' })).json.uids).toEqual(await pairsInOther());
    await post('storeflags?uids=1:11', { add: ['deleted'] });
    expect((await post('expunge')).status).toBe(200);
    expect(await stored()).toEqual(ALL.slice(11));
    const moved = (await post('move?uids=1:*', { to: 'Other' })).json.uids;
    expect(Object.keys(moved).map(Number)).toEqual(ALL.slice(11));
    expect(await pairsInOther()).toMatchObject(moved);
    expect([await stored(), await stored('ALL', 'Other')]).toEqual([[], ALL]);
  });

  it('tells of changes to old messages, and of no removal when mail arrives', async () => {
    const { get, meanwhile } = await filled(profile());
    const { state } = (await get('/changes')).json;
    await meanwhile(`APPEND INBOX ${literal(message('New'))}`, 'UID STORE 1 +FLAGS (\\Seen)');
    const next = (await get(`/changes?since=${state}`)).json;
    expect(next).toMatchObject({ added: [{ uid: 24 }], changed: [{ uid: 1 }], removed: '' });
    await meanwhile('UID STORE 2 +FLAGS (\\Deleted)', 'EXPUNGE');
    expect((await get(`/changes?since=${next.state}`)).json).toMatchObject({ added: [], changed: [], removed: '2' });
  });
});

describe('on Yahoo', () => {
  it('the profile hides old mail without UIDONLY, refuses numbers with it, and cuts commands', async () => {
    const { user, server } = await filled(yahoo(SMALL));
    const client = await directClient(user, server);
    expect(await client.command('a EXAMINE INBOX')).toContain('* 10 EXISTS');
    expect(await client.command('b FETCH 1 (UID)')).toContain('* 1 FETCH (UID 14)');
    await client.command('c UNSELECT');
    await client.command('d ENABLE UIDONLY');
    expect(await client.command('e EXAMINE INBOX')).toContain('* 23 EXISTS');
    expect(await client.command('f FETCH 1 (UID)')).toContain('f BAD [UIDREQUIRED]');
    expect(await client.command('g UID FETCH 1:* (FLAGS)')).toMatch(/^\* 19 UIDFETCH .*g OK \[MESSAGELIMIT 5 19\]/s);
    expect(await client.command(`h UID FETCH ${upTo(400)} (UID)`)).toContain('h BAD');
  });

  it('a move of 3,000 moves 3,000, a page stays small, and scattered UIDs fit in a line', async () => {
    const { get, post, rest, proxy, stored } = await filled(yahoo(), 3000);
    const { next } = (await get('?limit=2&offset=2508')).json;
    const page = await proxy.during(async () => expect(uidsOf(await rest('GET', next))).toEqual([490, 489]));
    expect(page.bytesDown).toBeLessThan(3000);
    const odd = upTo(3000).filter((uid) => uid % 2);
    expect((await post('storeflags', { uids: odd, add: ['seen'] })).json.updated).toEqual(odd);
    const { uids } = (await post('move?uids=1:*', { to: 'Other' })).json;
    expect(uids).toEqual(Object.fromEntries(upTo(3000).map((uid) => [uid, uid])));
    expect([await stored(), await stored('SEEN', 'Other')]).toEqual([[], odd]);
  }, 60_000);

  it('all of 12,000 messages are visible, and the index finds an expunge without listing them again', async () => {
    const { get, meanwhile, proxy } = await filled(yahoo(), 750);
    await meanwhile(...Array(4).fill('COPY 1:* INBOX'), 'NOOP');
    const page = async () => uidsOf(await get('?sort=uid&limit=3&offset=998'));
    expect(await page()).toEqual([999, 1000, 1001]);
    await meanwhile('UID STORE 1000 +FLAGS (\\Deleted)', 'EXPUNGE');
    const { bytesDown } = await proxy.during(async () => expect(await page()).toEqual([999, 1001, 1002]));
    expect(bytesDown).toBeLessThan(5000);
  });

  it('copies that cannot be told apart, or read, are not paired', async () => {
    const { post, meanwhile, proxy } = await filled(yahoo(), 2);
    const twin = `"01-Feb-2026 10:00:00 +0000" ${literal(message('Twin'))}`;
    await meanwhile(`APPEND INBOX ${twin} ${twin}`);
    expect((await post('copy?uids=1:*', { to: 'Other' })).json.uids).toEqual({ 1: 1, 2: 2, 3: null, 4: null });
    proxy.inject((command, next) => (/^EXAMINE "?Other/.test(command) ? refused('NO [NOPERM] No') : next(command)));
    expect((await post('move?uids=1:2', { to: 'Other' })).json.uids).toEqual({ 1: null, 2: null });
  });

  it.each(['OK [MESSAGELIMIT 5]', 'OK [MESSAGELIMIT 5 99]', 'NO [MESSAGELIMIT 5]'])(
    'a command that always ends %s fails',
    async (status) => {
      const { get, post, proxy } = await filled(yahoo(SMALL));
      for (const [verb, request] of Object.entries({
        SEARCH: () => get('?subject=number'),
        FETCH: () => get('/changes'),
        STORE: () => post('storeflags?uids=1:*', { add: ['seen'] }),
        MOVE: () => post('move?uids=1:*', { to: 'Other' }),
      })) {
        const remove = proxy.inject((command, next) =>
          command.startsWith(`UID ${verb}`) ? refused(`${status} Partial`) : next(command),
        );
        expect((await request()).status, verb).toBe(502);
        remove();
      }
    },
  );

  it('a state from a connection that saw only the newest mail expires', async () => {
    const { get, proxy, recorded } = await filled(yahoo(SMALL));
    const remove = proxy.inject((command, next) => (/^ENABLE/.test(command) ? refused('OK Nothing') : next(command)));
    const { state } = (await get('/changes')).json;
    remove();
    const { rest } = await recorded();
    expect((await rest('GET', `/mail/INBOX/changes?since=${state}`)).status).toBe(410);
  });

  it('events come by IDLE, and new mail removes nothing', async () => {
    const { gateway, user, password, meanwhile } = await restOn(yahoo(SMALL), numbered(12), { pollInterval: '1h' });
    const listener = await listen(`${gateway.url}/events`, { headers: { authorization: basic(user, password) } });
    expect(await listener.next()).toEqual(['ready']);
    await meanwhile('SELECT INBOX', `APPEND INBOX ${literal(message('New'))}`);
    expect(await listener.next()).toEqual(['added INBOX 13 New']);
    await meanwhile('UID STORE 1 +FLAGS (\\Flagged)');
    expect(await listener.next()).toEqual(['changed INBOX 1 \\Flagged']);
    await meanwhile('UID MOVE 2 INBOX');
    expect((await listener.next(2)).sort()).toEqual(['added INBOX 14 Number 2', 'removed INBOX 2']);
  });
});

it('SAVELIMIT splits a copy', async () => {
  const { post, proxy } = await filled(advertising('UIDPLUS SAVELIMIT=10'));
  const { commands } = await proxy.during(() => post('copy?uids=1:*', { to: 'Other' }));
  expect(commands.flatMap((command) => /^UID COPY (\S+)/.exec(command)?.[1] ?? [])).toEqual(['1:10', '11:20', '21:23']);
});
