// What a listener costs the server, and what it reports when the server fails it.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { formatPosition, isPosition, parsePosition } from '../../src/mail/watch/positions.js';
import { MAX_GAP, Schedule } from '../../src/mail/watch/schedule.js';
import { WatchedMailbox } from '../../src/mail/watch/watched-mailbox.js';
import { listen } from '../support/events.js';
import { type GatewayOptions, startGateway, upstreamOf } from '../support/gateway.js';
import { basic } from '../support/http.js';
import { literal, message, numbered } from '../support/mail.js';
import { restOn, type ServerName } from '../support/servers.js';

const put = (subject: string, mailbox = 'INBOX') => `APPEND ${mailbox} ${literal(message(subject))}`;
const like = (commands: string[], pattern: RegExp) => commands.filter((command) => pattern.test(command));
const SOON = { timeout: 10_000 };

/** INBOX and the folders A, B and C have three messages each. By default that counts as a large account. */
async function withFolders(given: GatewayOptions, name: ServerName = 'Microsoft 365') {
  const options = { maxInitialMessages: 1499, ...given };
  const account = await restOn(name, numbered(3), options);
  await account.meanwhile('SELECT INBOX', ...['A', 'B', 'C'].flatMap((box) => [`CREATE ${box}`, `COPY 1:3 ${box}`]));
  const authorization = basic(account.user, account.password);
  async function open(lastId?: string, { url } = account.gateway) {
    const listener = await listen(`${url}/events`, { headers: { authorization, 'last-event-id': lastId } });
    if (!lastId) expect(await listener.next()).toEqual(['ready']);
    return listener;
  }
  async function poll(id: string | undefined, wait: number, gateway = account.gateway) {
    const headers = { authorization, accept: 'application/json', prefer: `wait=${wait}`, 'last-event-id': id };
    const { events, lastEventId } = (await gateway.request('GET', '/events', { headers })).json;
    return { id: lastEventId, words: events.map(({ type, mailbox }: any) => `${type} ${mailbox}`) };
  }
  const otherNode = () => startGateway({ ...upstreamOf(account.server), imap: account.wiretap.imap, ...options });
  return { ...account, open, poll, otherNode };
}

it('starts from counts, and then tells exactly of new mail and says resync for what it cannot list', async () => {
  const { poll, proxy, meanwhile } = await withFolders({ pollInterval: '1h' });
  const { id } = await poll(undefined, 0);
  expect(like(proxy.traffic.commands, /^EXAMINE "?[ABC]/)).toEqual([]);
  await meanwhile(put('New', 'A'), 'SELECT B', 'STORE 1 +FLAGS (\\Seen)');
  await meanwhile('SELECT C', 'STORE 1 +FLAGS (\\Deleted)', 'EXPUNGE');
  const second = await poll(id, 0);
  expect(second.words).toEqual(['added A', 'resync B', 'resync C']);
  await meanwhile('STORE 1 +FLAGS (\\Seen)');
  expect((await poll(second.id, 0)).words).toEqual(['changed C']);
});

it('misses no flag of a small account, not even one that the counts do not show', async () => {
  const { open, meanwhile } = await withFolders({ pollInterval: '100ms', maxInitialMessages: 1500 });
  const listener = await open();
  await meanwhile('SELECT B', 'STORE 1 +FLAGS (\\Flagged)');
  expect(await listener.next()).toEqual(['changed B 1 \\Flagged']);
});

it('resumes a long poll without reading a folder, on this node and on another', async () => {
  const { poll, proxy, otherNode } = await withFolders({ pollInterval: '1h' });
  const { id } = await poll(undefined, 0);
  const here = await proxy.during(async () => expect((await poll(id, 1)).words).toEqual([]));
  expect(like(here.commands, /^(?:LIST|STATUS|EXAMINE "?[ABC])/)).toEqual([]);
  const there = await proxy.during(async () => expect((await poll(id, 0, await otherNode())).words).toEqual([]));
  expect([like(there.commands, /^STATUS/).length, like(there.commands, /^EXAMINE "?[ABC]/)]).toEqual([4, []]);
});

it('fetches only the flags of new mail in a big mailbox, and still tells a later change exactly', async () => {
  const { open, proxy, meanwhile } = await withFolders({ pollInterval: '1h' });
  await meanwhile(...Array(7).fill('COPY 1:* INBOX'));
  const listener = await open();
  await expect.poll(() => proxy.traffic.commands, SOON).toContain('IDLE');
  await meanwhile(put('First'));
  await listener.next();
  const { commands } = await proxy.during(async () => {
    await meanwhile(put('Second'));
    expect(await listener.next()).toEqual(['added INBOX 386 Second']);
  });
  expect(like(commands, /\(UID FLAGS\)/)).toEqual(['UID FETCH 386 (UID FLAGS)']);
  await meanwhile('UID STORE 7 +FLAGS (\\Flagged)');
  expect(await listener.next()).toEqual(['changed INBOX 7 \\Flagged']);
});

it('finds by rotation a flag that the counts do not show', async () => {
  const { open, proxy, meanwhile } = await withFolders({ pollInterval: '30ms' });
  const listener = await open();
  await expect.poll(() => like(proxy.traffic.commands, /^EXAMINE "?B/).length, SOON).toBeGreaterThan(1);
  await meanwhile('SELECT B', 'STORE 2 +FLAGS (\\Flagged)');
  expect(await listener.next()).toEqual(['changed B 2 \\Flagged']);
});

it('makes up for a poll that fell between two requests', async () => {
  const { poll, proxy } = await withFolders({ pollInterval: '1s' });
  const { id } = await poll(undefined, 0);
  await sleep(1400);
  await poll(id, 0);
  // Only a poll takes a turn in the rotation.
  expect(like(proxy.traffic.commands, /^EXAMINE "?[ABC]/)).not.toEqual([]);
});

it.each(['NO Not now', 'OK nothing'])('announces no old mail of a folder whose STATUS was "%s"', async (status) => {
  const { open, proxy, meanwhile } = await withFolders({ pollInterval: '30ms' });
  const mend = proxy.inject((command, next) =>
    /^(?:STATUS|EXAMINE) "?B/.test(command)
      ? { untagged: [], status: command.startsWith('STATUS') ? status : 'NO Not now' }
      : next(command),
  );
  const first = await open();
  first.close();
  mend();
  const listener = await open(first.lastId);
  expect(await listener.next()).toEqual(['resync B']);
  await meanwhile(put('New', 'B'));
  expect(await listener.next()).toEqual(['added B 4 New']);
});

it('stays open and stops polling while the server asks for a pause', async () => {
  const { open, proxy, meanwhile } = await withFolders({ pollInterval: '30ms' });
  const listener = await open();
  let refusals = 0;
  const mend = proxy.inject((command, next) => {
    if (!command.startsWith('STATUS')) return next(command);
    refusals++;
    return { untagged: [], status: 'NO [UNAVAILABLE] later' };
  });
  await expect.poll(() => refusals, SOON).toBeGreaterThan(0);
  await sleep(600);
  // One round trip has a STATUS for each mailbox.
  expect(refusals).toBeLessThanOrEqual(4);
  mend();
  await meanwhile(put('New', 'A'));
  expect(await listener.next()).toEqual(['added A 4 New']);
});

it.each(['STATUS', 'EXAMINE'])('tells of INBOX after a reconnect while the %s of a folder hangs', async (verb) => {
  const { open, proxy, meanwhile, otherNode } = await withFolders({ pollInterval: '1h' });
  const first = await open();
  first.close();
  await meanwhile(put('Filed', 'A'));
  let release: (() => void) | undefined;
  const mend = proxy.inject(async (command, next) => {
    if (new RegExp(`^${verb} "?A`).test(command)) await new Promise<void>((resolve) => (release = resolve));
    return next(command);
  });
  const listener = await open(first.lastId, await otherNode());
  await expect.poll(() => release, SOON).toBeDefined();
  await meanwhile(put('New'));
  expect(await listener.next()).toEqual(['added INBOX 4 New']);
  mend();
  release?.();
  expect(await listener.next()).toEqual(['added A 4 Filed']);
});

it('takes no mailbox for gone or new because its own list is older than an id', async () => {
  const { poll, meanwhile, otherNode } = await withFolders({ pollInterval: '1h' });
  await poll(undefined, 0);
  await meanwhile('CREATE D', 'COPY 1:3 D');
  const { id } = await poll(undefined, 0, await otherNode());
  expect((await poll(id, 0)).words).toEqual([]);
});

it('counts by LIST-STATUS where the server has it', async () => {
  const { poll, proxy, meanwhile } = await withFolders({ pollInterval: '1h' }, 'Gmail');
  const { id } = await poll(undefined, 0);
  await meanwhile('SELECT B', 'STORE 2 +FLAGS (\\Flagged)');
  expect([(await poll(id, 0)).words, like(proxy.traffic.commands, /^STATUS/)]).toEqual([['changed B'], []]);
});

it.each([
  ['1.4.3.', {}],
  ['1.4.3.m17', { modseq: '17' }],
  ['1.4.3.dAAAAAAAAAAu1', { digest: 'AAAAAAAAAAu1' }],
  ['1.4.3.dAAAAAAAAAAu1u2', { digest: 'AAAAAAAAAAu1', unseen: 2 }],
  ['1.4.3.u0', { unseen: 0 }],
])('opens the position %s', (position, rest) => {
  const state = { uidValidity: 1, uidNext: 4, total: 3, ...rest };
  expect([isPosition(position), parsePosition(position), formatPosition(state)]).toEqual([true, state, position]);
});

function scheduleOf(totals: number[]) {
  const mailboxes = totals.map((total, index) => {
    const mailbox = new WatchedMailbox(`${index}`, `${index}`);
    mailbox.setCounts({ total, unseen: 0, uidNext: total + 1, uidValidity: 1, highestModseq: null }, 1);
    mailbox.startingState(0);
    return mailbox;
  });
  const schedule = new Schedule(new Map(mailboxes.map((mailbox) => [mailbox.name, mailbox])));
  for (const [index, mailbox] of mailboxes.entries()) schedule.noteCounted(mailbox, true, index);
  return { schedule, mailboxes };
}

it('counts a mailbox less often the longer it is quiet, within a bound, and at once again after a change', () => {
  const { schedule, mailboxes } = scheduleOf([1]);
  const counted: number[] = [];
  for (let poll = 1; poll <= 55; poll++) {
    schedule.nextPoll();
    if (!schedule.isDue(mailboxes[0])) continue;
    counted.push(poll);
    schedule.noteCounted(mailboxes[0], poll === 52, 0);
  }
  expect([counted, MAX_GAP]).toEqual([[1, 3, 6, 10, 15, 21, 28, 36, 44, 52, 53, 55], 8]);
});

it('keeps the rotation within its budget from the first poll on, and reaches a mailbox of any size', () => {
  const { schedule } = scheduleOf([30_000, ...Array(40).fill(1500)]);
  const reached = new Set<string>();
  for (let [poll, messages] = [1, 0]; poll <= 90_000 / 270 + 41; poll++) {
    schedule.nextPoll();
    for (const { name, counts } of schedule.takeRotation(false)) {
      reached.add(name);
      messages += counts?.total ?? 0;
    }
    expect(messages * 45).toBeLessThanOrEqual(poll * 12 * 1024);
  }
  expect(reached.size).toBe(41);
});
