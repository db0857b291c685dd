import { expect, it, onTestFinished } from 'vitest';
import { KeyRecord } from '../../src/mail/idempotency/key-record.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';
// Never regenerate this file: it stands for what is in the Redis of those who upgrade.
import format1 from './format-1-keys.json' with { type: 'json' };

/** The samples were stored for `Ann`, whose INBOX had the id `7,,abc`. */
async function outcomeOf(key: string, user: string, inboxId: string | undefined) {
  const store = new MemoryStore();
  onTestFinished(() => store.close());
  for (const [entry, value] of Object.entries(format1.entries)) await store.put(entry, value, 60_000);
  const account = { user, id: `["mail:993","${user}"]`, foldedId: '["mail:993","ann"]' };
  const record = new KeyRecord(store, new Sealer([format1.secret]), account, key, async () => inboxId);
  const attempt = await record.read();
  return attempt ? (record.open(attempt) ?? 'unknown') : 'free';
}

it('opens the result and the partial failure of an idempotency key of format 1', async () => {
  expect(await outcomeOf('done', 'Ann', undefined)).toEqual({ result: { limit: 2n ** 60n } });
  expect(await outcomeOf('partial', 'Ann', undefined)).toMatchObject({
    error: { code: 'over_quota', facts: { updated: [4] } },
  });
});

it('opens it for another spelling only if that sees the same INBOX', async () => {
  const outcomes = await Promise.all(['7,,abc', '7,,xyz', undefined].map((id) => outcomeOf('done', 'ANN', id)));
  expect(outcomes).toEqual([{ result: { limit: 2n ** 60n } }, 'free', 'unknown']);
});
