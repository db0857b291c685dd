import { pino } from 'pino';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Background } from '../../src/common/background.js';
import { MAX_BASES } from '../../src/mail/watch/position-bases.js';
import { keyOfMailbox, Positions } from '../../src/mail/watch/positions.js';
import { MemoryStore } from '../../src/store/memory.js';
import { PASSWORD } from '../support/dovecot.js';
import { startGateway } from '../support/gateway.js';
import { basic } from '../support/http.js';
import { accountWith, deliver, numbered } from '../support/mail.js';

const CHILDREN = Array.from({ length: 60 }, (_, index) => index);

/** Counts the position records that any gateway of this test writes. */
function countRecords(): () => number {
  const put = vi.spyOn(MemoryStore.prototype, 'put');
  onTestFinished(() => put.mockRestore());
  return () => new Set(put.mock.calls.map(([key]) => key).filter((key) => key.startsWith('positions:'))).size;
}

it('follows a rename of many children by long polls with a few records, and resumes at any event', async () => {
  const gateway = await startGateway();
  const { user, direct } = await accountWith();
  const rest = gateway.as(user);
  await direct.command('c CREATE Old');
  for (const index of CHILDREN) {
    for (const verb of ['CREATE', 'SUBSCRIBE']) await direct.command(`c ${verb} Old/${index}`);
    await deliver(direct, numbered(1), `Old/${index}`);
  }
  const poll = async (id?: string) => {
    const headers = { authorization: basic(user, PASSWORD), accept: 'application/json', prefer: 'wait=0' };
    return (await gateway.request('GET', '/events', { headers: { ...headers, 'last-event-id': id } })).json;
  };
  async function eventsAfter(first: string) {
    const events: any[] = [];
    for (let answer = await poll(first); answer.events.length > 0; answer = await poll(answer.lastEventId))
      events.push(...answer.events);
    return events;
  }
  const { lastEventId } = await poll();
  const records = countRecords();
  expect((await rest('POST', '/mail/Old/rename', { body: { name: 'New' } })).status).toBe(200);
  expect((await direct.command('l LSUB "" *')).match(/(?:Old|New)\/\d+/g)?.sort()).toEqual(
    CHILDREN.map((index) => `New/${index}`).sort(),
  );

  const events = await eventsAfter(lastEventId);
  const words = (list: any[]) => list.map(({ type, mailbox }) => `${type} ${mailbox}`).sort();
  const expected = CHILDREN.flatMap((index) => [`mailboxes New/${index}`, `added New/${index}`]);
  expect(words(events)).toEqual([...expected, 'mailboxes New', 'mailboxes null'].sort());
  // One more notes the deletions, which a poll learns of before the rest.
  expect(records()).toBeLessThanOrEqual(3);
  for (const cut of [0, 30, 61, 90, events.length - 2])
    expect(words(await eventsAfter(events[cut].id))).toEqual(words(events.slice(cut + 1)));
});

describe('positions', () => {
  const account: any = { id: 'account' };
  const background = new Background(pino({ level: 'silent' }));
  const keysOf = (count: number) => Array.from({ length: count }, (_, index) => keyOfMailbox(`${index}`));

  function moveAll(positions: Positions, keys: string[], position: string | undefined): Promise<string[]> {
    const marks = keys.map((key) => {
      positions.set(key, position);
      return positions.mark;
    });
    return positions.commit(marks);
  }

  async function restored(store: MemoryStore, id: string) {
    const positions = new Positions(account, store, background);
    return (await positions.restore(id)) && positions.keys;
  }

  it('give every event of a mass creation or deletion a short and exact id, with one record each', async () => {
    const [store, keys, records] = [new MemoryStore(), keysOf(100), countRecords()];
    const positions = new Positions(account, store, background);
    const [made, gone] = [await moveAll(positions, keys, '1.1.0.'), await moveAll(positions, keys, undefined)];
    expect([records(), [...made, ...gone].every(({ length }) => length < 32)]).toEqual([2, true]);
    for (const index of keys.keys()) {
      expect(await restored(store, made[index])).toEqual(keys.slice(0, index + 1));
      expect(await restored(store, gone[index])).toEqual(keys.slice(index + 1));
    }
  });

  it('open a stored id of version 2, and its list of bases', async () => {
    const store = new MemoryStore();
    await store.put('positions:SG3qw4OwF1a9', '1~mailbox0.1.1.0.~mailbox1.1.1.0.~mailbox0~mailbox2.1.1.0.', 60_000);
    await store.put('bases:mvIRMpsvyC5e', '{"v":1,"bases":[{"name":"sample","isReplaced":true}]}', 60_000);
    expect(await restored(store, '2.mvIRMp.sample.3~mailbox3.1.1.0.')).toEqual(['mailbox1', 'mailbox3']);
    expect(await restored(store, '2.mvIRMp.sample.5')).toBe(false);
    const positions = new Positions(account, store, background);
    for (let round = 0; round < MAX_BASES; round++) await moveAll(positions, keysOf(13), `1.${round}.0.`);
    expect(await restored(store, '2.mvIRMp.sample.3')).toBe(false);
  });

  it("are bounded for an account, and a busy listener does not drop an offline one's", async () => {
    const [store, keys] = [new MemoryStore(), keysOf(20)];
    const [offline, busy] = [1, 2].map(() => new Positions(account, store, background));
    await moveAll(offline, keys, '1.1.0.');
    const ids = [offline.id];
    for (let round = 0; round < 3 * MAX_BASES; round++) {
      await moveAll(busy, keys, `2.${round}.0.`);
      ids.push(busy.id);
    }
    const usable = await Promise.all(ids.map((id) => restored(store, id)));
    expect([usable.filter(Boolean).length, usable[0], usable.at(-1)]).toEqual([MAX_BASES, keys, keys]);
  });

  it('lead to a resync if a large batch could not be stored, and recover with the store', async () => {
    const [store, keys] = [new MemoryStore(), keysOf(300)];
    const positions = new Positions(account, store, background);
    vi.spyOn(store, 'put').mockRejectedValueOnce(new Error('down'));
    await moveAll(positions, keys, '1.1.0.');
    expect(await restored(store, positions.id)).toBe(false);
    await positions.commit();
    expect(await restored(store, positions.id)).toEqual(keys);
  });
});
