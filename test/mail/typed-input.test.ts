import { expect, it } from 'vitest';
import { parseFlags } from '../../src/mail/flag-names.js';
import { parseTypedDate } from '../../src/mail/typed-date.js';

it.each([
  '2026-02-01 10:00 PM',
  '2026-02-01 10:00pm',
  '1 Feb 2026 10:00 p.m.',
  '1 Feb 2026 23:00 GMT+1',
  '1 Feb 2026 23:00 UTC 1',
  '1 Feb 2026 23:00 +1:00',
  '2026-02-01T23:00:00.000 01:00',
  '2026-02-01 17:00 EST',
  'Sun Feb 01 2026 23:00:00 GMT+0100 (CET)',
  'Sun Feb 01 2026 23:00:00 GMT 0100 (CET)',
  'Sun Feb  1 22:00:00 UTC 2026',
])('reads the time %s', (text) => {
  expect(parseTypedDate('since', text).toISOString()).toBe('2026-02-01T22:00:00.000Z');
});

it.each(['2026-02-01T10:00:00 CET', '2026-02-01 10:00 JST', '1-Feb-2026 10:00 banana split'])(
  'refuses to guess at %s',
  (text) => {
    expect(() => parseTypedDate('since', text)).toThrow(/^since is not a date/);
  },
);

it('parts flags at commas, and refuses the words that only look like flags', () => {
  expect(parseFlags(['seen, FLAGGED'])).toEqual(['\\Seen', '\\Flagged']);
  for (const word of ['unread', 'Read', '\\Unseen']) expect(() => parseFlags([word])).toThrow(/Use seen/);
  expect(() => parseFlags(['NIL'])).toThrow(/not a flag/);
});
