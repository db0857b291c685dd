import assert from 'node:assert/strict';
import { hasCode } from '../../src/common/errors.js';
import { formatThreadCursor, parseThreadCursor } from '../../src/mail/whole-account/threads/cursor.js';
import type { Target } from './mutate.js';

function read(input: string) {
  try {
    return parseThreadCursor(input);
  } catch (error) {
    if (!hasCode(error, 'invalid_request')) throw error;
    return undefined;
  }
}

export const threadCursors: Target = {
  seeds: ['t1.a-9-0-5.c-b.7-k.2s-5k', 't1.0-0-0-1.0-0..'],
  tokens: [...'.-0z', 't1', 'zzzzzzzzzzz'],
  read,
  check(input) {
    const cursor = read(input);
    if (cursor) assert.deepEqual(parseThreadCursor(formatThreadCursor(cursor)), cursor);
  },
};
