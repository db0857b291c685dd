import { expect, it, onTestFinished, vi } from 'vitest';
import { listen } from '../../support/events.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { message, newUser, numbered } from '../../support/mail.js';
import { advertising } from '../../support/profiles/advertised.js';
import { microsoft } from '../../support/profiles/microsoft.js';
import type { Layer } from '../../support/profiles/proxy.js';
import { append, restOn, uidsOf } from '../../support/servers.js';

const EXTENSIONS =
  'ID ENABLE IDLE UIDPLUS UNSELECT NAMESPACE MOVE CONDSTORE QRESYNC ESEARCH SEARCHRES CONTEXT=SEARCH ESORT SORT ' +
  'THREAD=REFS LIST-EXTENDED LIST-STATUS SPECIAL-USE';

const refusing =
  (pattern: RegExp, status = 'BAD Command Argument Error. 12'): Layer =>
  (command, next) =>
    pattern.test(command) ? { untagged: [], status } : next(command);

const matching = ({ commands }, pattern: RegExp) => commands.filter((command) => pattern.test(command));

async function filled(profile = advertising(EXTENSIONS), options = {}) {
  const account = await restOn(profile, [message('b'), ['(\\Seen)', message('c')], message('a')], options);
  await account.meanwhile('CREATE Other', 'SUBSCRIBE Other');
  return account;
}

/** What the reads that use extensions say, without the fields that only an extension can fill. */
async function readAll(rest) {
  const get = async (path: string) => {
    const answer = await rest('GET', path);
    expect(answer.status, `${path}: ${answer.text}`).toBe(200);
    return answer;
  };
  const brief = ({ name, total, unseen, subscribed }) => ({ name, total, unseen, subscribed });
  const { state } = (await get('/mail/INBOX/changes')).json;
  return {
    mailboxes: (await get('/mail')).json.mailboxes.filter(({ total }) => total > 0).map(brief),
    other: brief((await get('/mail/Other')).json),
    unseen: uidsOf(await get('/mail/INBOX/?unflag=seen')),
    sorted: uidsOf(await get('/mail/INBOX/?sort=subject')),
    threads: (await get('/mail/INBOX/threads')).json.threads.length,
    added: (await get(`/mail/INBOX/changes?since=${encodeURIComponent(state)}`)).json.added,
  };
}

const EXPECTED = {
  mailboxes: [{ name: 'INBOX', total: 3, unseen: 2, subscribed: false }],
  other: { name: 'Other', total: 0, unseen: 0, subscribed: true },
  unseen: [3, 1],
  sorted: [3, 1, 2],
  threads: 3,
  added: [],
};

it.each([
  ['LIST-EXTENDED', /^LIST .*SUBSCRIBED/],
  ['LIST-STATUS', /^LIST .*STATUS/],
  ['ESEARCH', /^UID \w+ RETURN/],
  ['CONTEXT=SEARCH', /^UID SEARCH RETURN \([^)]*COUNT/],
  ['SORT', /^UID SORT/],
  ['THREAD', /^UID THREAD/],
  ['QRESYNC', /^EXAMINE .*QRESYNC/],
  ['CONDSTORE', /CONDSTORE|MODSEQ|QRESYNC \(/],
  ['MODSEQ in FETCH', /FETCH .*MODSEQ/],
  ['UNSELECT', /^UNSELECT/],
  ['NAMESPACE', /^NAMESPACE/],
  ['ENABLE', /^ENABLE/],
])('does without a refused %s in the same request, and remembers that', async (_, pattern) => {
  const { rest, proxy } = await filled();
  proxy.inject(refusing(pattern));
  expect(await readAll(rest)).toEqual(EXPECTED);
  expect(matching(proxy.traffic, pattern)).not.toEqual([]);
  const again = await proxy.during(async () => expect(await readAll(rest)).toEqual(EXPECTED));
  expect(matching(again, pattern)).toEqual([]);
});

it.each([
  ['refuses ENABLE', []],
  ['accepts ENABLE', [() => ({ untagged: ['* ENABLED IMAP4rev2'], status: 'OK done' })]],
])('serves a tenant that advertises IMAP4rev2, %s and refuses RETURN', async (_, [enable]) => {
  const profile = microsoft({ claimsRev2: true });
  if (enable) profile.layers.unshift((command, next) => (command.startsWith('ENABLE') ? enable() : next(command)));
  const { rest, stored } = await filled(profile);
  expect(await readAll(rest)).toEqual(EXPECTED);
  expect((await rest('POST', '/mail/INBOX/move?flag=seen', { body: { to: 'Other' } })).json.uids).toEqual({ 2: 1 });
  expect(await stored()).toEqual([1, 3]);
});

it('remembers a refusal for one account, and for half an hour', async () => {
  const { rest, proxy, gateway, password } = await filled();
  const threadsAsked = async (as) =>
    matching(await proxy.during(() => as('GET', '/mail/INBOX/threads')), /^UID THREAD/).length;
  const stop = proxy.inject(refusing(/^UID THREAD/, 'NO Not now'));
  expect(await threadsAsked(rest)).toBe(1);
  stop();
  expect([await threadsAsked(rest), await threadsAsked(gateway.as(newUser(), password))]).toEqual([0, 1]);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31 * 60_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  expect(await threadsAsked(rest)).toBe(1);
});

it('turns nothing off for a bad search or a missing mailbox, and tries no fallback on a busy server', async () => {
  const { rest, proxy } = await filled();
  const capabilities = async () => (await rest('GET', '/session')).json.capabilities;
  for (const path of ['?q=BOGUS', '?q=BOGUS&sort=date', 'threads?q=BOGUS'])
    expect((await rest('GET', `/mail/INBOX/${path}`)).status).toBe(400);
  expect((await rest('GET', '/mail/Missing/')).status).toBe(404);
  expect(await capabilities()).toEqual(expect.arrayContaining(EXTENSIONS.split(' ')));

  proxy.inject(refusing(/^UID THREAD/, 'NO [UNAVAILABLE] Try later'));
  expect((await rest('GET', '/mail/INBOX/threads')).status).toBe(503);
  expect(proxy.traffic.commands.at(-1)).toMatch(/^UID THREAD/);
});

it('copies and removes where MOVE is not understood', async () => {
  const { rest, proxy, stored } = await filled();
  proxy.inject(refusing(/^UID MOVE/));
  const move = async (query: string) =>
    (await rest('POST', `/mail/INBOX/move?${query}`, { body: { to: 'Other' } })).json;
  expect([(await move('flag=seen')).uids, (await move('uids=1')).uids]).toEqual([{ 2: 1 }, { 1: 2 }]);
  expect([await stored(), await stored('ALL', 'Other')]).toEqual([[3], [1, 2]]);
  expect(matching(proxy.traffic, /^UID MOVE/)).toHaveLength(1);
});

it.each([
  ['NO', false],
  ['BAD', true],
])('does not repeat a MOVE that copied mail and then said %s', async (status, isReported) => {
  const { rest, proxy, stored } = await filled();
  proxy.inject(async (command, next) => {
    if (!command.startsWith('UID MOVE')) return next(command);
    const copied = await next(command.replace('MOVE', 'COPY'));
    return { untagged: isReported ? [`* ${copied.status}`] : [], status: `${status} Failed` };
  });
  expect((await rest('POST', '/mail/INBOX/move?uids=1', { body: { to: 'Other' } })).status).toBe(502);
  expect([await stored(), await stored('ALL', 'Other')]).toEqual([[1, 2, 3], [1]]);
});

it('uses no capability that the operator has disabled, nor what depends on it', async () => {
  const disableCapabilities = 'condstore, ESEARCH,Thread,SORT,LIST-STATUS';
  const { rest, proxy } = await filled(undefined, { disableCapabilities });
  expect(await readAll(rest)).toEqual(EXPECTED);
  expect(matching(proxy.traffic, /CONDSTORE|QRESYNC|MODSEQ|SEARCH RETURN|THREAD|SORT|^LIST .*STATUS/)).toEqual([]);
  expect((await rest('GET', '/session')).json.capabilities).not.toContain('THREAD=REFS');
});

it('disables IMAP4rev2 for a named upstream, and keeps what the server names by itself', async () => {
  const { server, proxy, user, password } = await filled(microsoft({ claimsRev2: true }));
  const upstreams = { office: { ...upstreamOf(server), domains: [], disableCapabilities: ['IMAP4rev2'] } };
  const rest = (await startGateway({ imap: undefined, upstreams })).as(user, password);
  expect(await readAll(rest)).toEqual(EXPECTED);
  await rest('POST', '/mail/INBOX/move?uids=1', { body: { to: 'Other' } });
  expect(matching(proxy.traffic, /ENABLE|RETURN|MOVE/)).toEqual(['UID MOVE 1 "Other"']);
});

it('refuses to disable what is no extension', async () => {
  await expect(startGateway({ disableCapabilities: 'MOVE,LOGINDISABLED' })).rejects.toThrow(/optional IMAP extensions/);
});

it('sends ID on every connection, to a server that opens no mailbox without it', async () => {
  const needsId: Layer = (command, next, { state }) => {
    state.hasId ||= command.startsWith('ID ');
    return state.hasId ? next(command) : refusing(/^(?:SELECT|EXAMINE)/, 'NO SELECT Unsafe Login')(command, next, null);
  };
  const { rest, proxy, gateway, user, direct } = await restOn(
    advertising('ID IDLE', { layers: [needsId] }),
    numbered(1),
  );
  expect(uidsOf(await rest('GET', '/mail/INBOX/'))).toEqual([1]);
  const cookie = await gateway.logIn(user);
  const listener = await listen(`${gateway.url}/events`, { cookie });
  await listener.next();
  await vi.waitFor(() => expect(proxy.traffic.commands).toContain('IDLE'), 10_000);
  await append(direct, [message('New')]);
  expect(await listener.next()).toEqual([expect.stringContaining('New')]);
  expect((await gateway.post('a SELECT INBOX\r\n', { cookie })).text).toMatch(/^a OK/m);
  expect(matching(proxy.traffic, /^ID \("name" "lemonade-gateway" "version" "\d/)).toHaveLength(proxy.traffic.logins);
});
