import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { undelivered } from '../../src/push/batch.js';
import { SubscriptionRecords } from '../../src/push/records.js';
import { stateOf } from '../../src/push/subscription.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';

const sample = JSON.parse(readFileSync(new URL('format-1-subscription.json', import.meta.url), 'utf8'));

it('opens a subscription of format 1, and only with its secret', async () => {
  const store = new MemoryStore();
  onTestFinished(() => store.close());
  await store.put(`subscription:${sample.id}`, sample.text, 60_000);
  const read = (secret: string) => new SubscriptionRecords(store, new Sealer([secret])).read(sample.id);
  const stored: any = await read('sample secret');
  expect([stored.definition, undelivered(stored.progress.batch), stateOf(stored)]).toEqual([
    sample.definition,
    sample.undelivered,
    'retrying',
  ]);
  await expect(read('another secret')).rejects.toThrow('sealed under a secret');
});
