import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { Background } from '../../src/common/background.js';
import { MailIndex } from '../../src/mail/index/mail-index.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';
// Never regenerate this file: it stands for what is in the Redis of those who upgrade.
import format1 from './format-1-index.json' with { type: 'json' };

const account: any = { id: '["mail:993","ann"]', user: 'ann', loginUser: 'ann' };
const INBOX = { context: { account }, name: 'INBOX', uidValidity: 7, keepsUids: true };

async function indexWith(edit = (value: string) => value) {
  const store = new MemoryStore();
  onTestFinished(() => store.close());
  for (const [key, value] of Object.entries(format1.entries)) await store.put(key, edit(value), 60_000);
  return new MailIndex(store, new Sealer([format1.secret]), {} as any, new Background(pino({ level: 'silent' })));
}

it('opens an entry of format 1, for its own mailbox alone', async () => {
  const index = await indexWith();
  expect(await index.read(INBOX, 'links')).toEqual([[4, index.hasherFor(account)('one@example.com')]]);
  const accounts = [{ id: '["mail:993","Ann"]' }, { ...account, loginUser: 'bo' }];
  const others = [{ uidValidity: 8 }, { name: 'Sent' }, ...accounts.map((account) => ({ context: { account } }))];
  expect(await Promise.all(others.map((each) => index.read({ ...INBOX, ...each }, 'links')))).toEqual(
    Array(4).fill(undefined),
  );
});

it.each([
  ['"v":1', '"v":2'],
  ['"sealed":"', '"sealed":"AAAA'],
  ['{', ''],
])('takes an entry in which %s became %s for a missing one', async (from, to) => {
  expect(await (await indexWith((value) => value.replace(from, to))).read(INBOX, 'links')).toBeUndefined();
});

it('shares a decoded entry for its own mailbox and version alone, and asks again for a missing one', async () => {
  const index = await indexWith();
  const read = (mailbox, version, text?) => index.readShared(mailbox, version, async () => text && Buffer.from(text));
  const results = [
    await read(INBOX, 'v1'),
    await read(INBOX, 'v1', 'first'),
    await read(INBOX, 'v1', 'decoded again'),
    await read(INBOX, 'v2', 'later'),
    await read({ ...INBOX, uidValidity: 8 }, 'v1', 'rebuilt'),
    await read({ ...INBOX, context: { account: { id: '["mail:993","bo"]' } } }, 'v1', 'of another'),
  ];
  expect(results.map((bytes) => bytes?.toString())).toEqual([
    undefined,
    'first',
    'first',
    'later',
    'rebuilt',
    'of another',
  ]);
});

it('gives back a large entry of the memory store as it was put', async () => {
  const [store, value] = [new MemoryStore(), 'zitronengrün '.repeat(2000)];
  onTestFinished(() => store.close());
  await store.putEvictable('key', value, 60_000, 1_000_000);
  expect(await store.get('key')).toBe(value);
});
