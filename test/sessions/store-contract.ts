import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import type { KeyValueStore } from '../../src/store/store.js';

const LONG = 60_000;

/** What holds for every key-value store. */
export function testStore(openTwoNodes: () => Promise<KeyValueStore[]>) {
  async function open() {
    const [one, other] = await openTwoNodes();
    onTestFinished(async () => void (await Promise.all([one.close(), other.close()])));
    return { one, other, key: randomUUID() };
  }

  it('gives any node what one has put', async () => {
    const { one, other, key } = await open();
    expect(await other.renew(key, LONG)).toBeUndefined();
    await one.put(key, 'value', LONG);
    expect(await other.renew(key, LONG)).toBe('value');
  });

  it('keeps a list in order of last use, and gives up what is beyond its length', async () => {
    const { one, other, key } = await open();
    for (const member of ['a', 'b', 'c', 'a']) expect(await one.enlist(key, member, 3, LONG)).toEqual([]);
    await other.delist(key, 'c');
    expect([await one.members(key), await one.members(`${key}-2`)]).toEqual([['b', 'a'], []]);
    expect([await other.enlist(key, 'd', 3, LONG), await other.enlist(key, 'e', 2, LONG)]).toEqual([[], ['b', 'a']]);
  });

  it('counts by any amount', async () => {
    const { one, other, key } = await open();
    await one.increment(key, LONG, 500);
    const { count, resetsIn } = await other.increment(key, LONG, 500);
    expect([count, resetsIn > 0]).toEqual([1000, true]);
  });

  it('lets one of those that race swap an entry', async () => {
    const { one, other, key } = await open();
    const race = (expected?: string) =>
      Promise.all([one, other].map((node, index) => node.swap(key, expected, `${expected} ${index}`, LONG)));
    const winner = (await race()).indexOf(true);
    expect([await other.get(key), await race()]).toEqual([`undefined ${winner}`, [false, false]]);
    expect((await race(`undefined ${winner}`)).sort()).toEqual([false, true]);
  });

  it('lets an entry expire, counting from its last renewal', async () => {
    const { one, key } = await open();
    await one.put(key, 'kept', 500);
    await one.put(`${key}-2`, 'dropped', LONG);
    await Promise.all([one.renew(key, LONG), one.renew(`${key}-2`, 50)]);
    await sleep(600);
    expect([await one.renew(key, LONG), await one.renew(`${key}-2`, LONG)]).toEqual(['kept', undefined]);
  });

  it('replaces a value without reviving or prolonging its entry', async () => {
    const { one, key } = await open();
    await one.replace(key, 'revived');
    expect(await one.take(key)).toBeUndefined();
    await one.put(key, 'old', LONG);
    await one.replace(key, 'new');
    expect(await one.renew(key, 50)).toBe('new');
    await one.replace(key, 'newer');
    await sleep(100);
    expect(await one.take(key)).toBeUndefined();
  });

  it('gives an entry to one taker, and tells every node', async () => {
    const { one, other, key } = await open();
    const heard: string[] = [];
    for (const node of [one, other]) node.onTaken((taken) => taken === key && heard.push(taken));
    await one.put(key, 'value', LONG);
    expect((await Promise.all([one.take(key), other.take(key), one.take(key)])).filter(Boolean)).toEqual(['value']);
    await expect.poll(() => heard).toEqual([key, key]);
  });

  it('counts across nodes within a window that later steps do not extend', async () => {
    const { one, other, key } = await open();
    expect(await one.count(key)).toEqual({ count: 0, resetsIn: 0 });
    await one.increment(key, 700);
    await Promise.all([one.increment(key, LONG), other.increment(key, LONG)]);
    const { count, resetsIn } = await other.count(key);
    expect([count, resetsIn > 0 && resetsIn <= 700]).toEqual([3, true]);
    await expect.poll(async () => (await one.count(key)).count).toBe(0);
  });
}
