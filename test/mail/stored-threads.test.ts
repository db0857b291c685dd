import { expect, it } from 'vitest';
import { threadIdOf } from '../../src/mail/listing/identifiers.js';
import { parseThreadCursor } from '../../src/mail/whole-account/threads/cursor.js';
import { MailboxLinks } from '../../src/mail/whole-account/threads/mailbox-links.js';

// Never change these samples: they stand for what clients and stores hold.

it('reads a cursor of version 1, and gives the ids that clients have stored', () => {
  expect([parseThreadCursor('t1.a-9-0-5.c-b.7-k.2s-5k'), threadIdOf('a@x')]).toEqual([
    { last: [10, 9, 0, 5], top: [12, 11], marks: new Map([[7, 20]]), shown: [100, 200] },
    'kCabdFzbfd21CbDrh6kPX-',
  ]);
});

it('reads the index entries of conversations without asking the server', async () => {
  const entries: Record<string, object> = {
    conversations: { segments: [{ first: 1, last: 4, count: 1, oldest: 60, newest: [60, 50] }], renewedAt: 1 },
    'conversations.rows.1': { last: 4, rows: [[4, 60, 50, 2 ** 40 + 7, 9]] },
    'conversations.keys.1': { last: 4, keys: 'AAAABwAAAAk=' },
  };
  const written: Record<string, object> = {};
  const index = {
    read: async (_: unknown, kind: string) => structuredClone(entries[kind]),
    write: async (_: unknown, kind: string, entry: object) => Object.assign(written, { [kind]: entry }),
    exclusively: (_: unknown, _kind: string, update: () => unknown) => update(),
  };
  const ref: any = { context: { services: { index } } };
  await new MailboxLinks({ ref, total: 1, uidNext: 5 }).update();
  // Entries of this age are renewed, and must come out as they went in.
  expect(written).toEqual({ ...entries, conversations: { ...entries.conversations, renewedAt: expect.any(Number) } });
});
