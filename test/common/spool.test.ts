import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { BufferBudget } from '../../src/accounts/buffer-budget.js';
import { Spool } from '../../src/common/spool.js';
import { settingsOf } from '../support/settings.js';

const chunks = Array.from({ length: 300 }, (_, index) => Buffer.alloc(10_001, `confidential ${index} `));

const budgetOf = (options = {}) => new BufferBudget(settingsOf(options));

// Only /proc shows a file that has no name.
const itOnLinux = it.runIf(process.platform === 'linux');

function openSpoolFiles(): string[] {
  const targetOf = (path: string) => {
    try {
      return readlinkSync(path);
    } catch {
      return '';
    }
  };
  const paths = readdirSync('/proc/self/fd').map((descriptor) => `/proc/self/fd/${descriptor}`);
  return paths.filter((path) => /lemonade-\w+ \(deleted\)$/.test(targetOf(path)));
}

itOnLinux('gives back what it took, through a file that has no name and no readable mail', async () => {
  const spool = await Spool.from(Readable.from(chunks), budgetOf().shareOf('a'));
  const [file] = openSpoolFiles();
  const onDisk = readFileSync(file);
  expect([onDisk.length > 1_000_000, onDisk.includes('confidential')]).toEqual([true, false]);
  expect([spool.size, (await buffer(spool.read())).equals(Buffer.concat(chunks))]).toEqual([3_000_300, true]);
  await spool.discard();
  expect(openSpoolFiles()).toEqual([]);
});

itOnLinux('closes its file when the source fails', async () => {
  async function* cutShort() {
    yield* chunks;
    throw new Error('cut');
  }
  await expect(Spool.from(cutShort(), budgetOf().shareOf('a'))).rejects.toThrow('cut');
  expect(openSpoolFiles()).toEqual([]);
});

it('bounds the files of each account and of the node, and counts nothing afterwards', async () => {
  const budget = budgetOf({ maxSpool: '5MiB', maxAccountSpool: '3MiB' });
  const spoolFor = (owner: string) => Spool.from(chunks, budget.shareOf(owner));
  const first = await spoolFor('a');
  const refusal = (code: string, limit: string) => ({ code, facts: { limit, retryAfterSeconds: 10 } });
  await expect(spoolFor('a')).rejects.toMatchObject(refusal('too_many_requests', 'max-account-spool'));
  const second = await spoolFor('b');
  await expect(spoolFor('c')).rejects.toMatchObject(refusal('overloaded', 'max-spool'));
  await Promise.all([first.discard(), second.discard()]);
  expect(budget.usage).toEqual({ memory: 0, disk: 0 });
});

it("goes to disk sooner when its account's buffers are full", async () => {
  const budget = budgetOf({ maxAccountMemory: '400KiB' });
  const some = chunks.slice(0, 30);
  const spool = await Spool.from(some, budget.shareOf('a'));
  expect(budget.usage).toEqual({ memory: 100_010, disk: 200_020 });
  expect((await buffer(spool.read())).equals(Buffer.concat(some))).toBe(true);
  await spool.discard();
});
