import fc from 'fast-check';
import { expect, it } from 'vitest';
import { summaryJson } from '../../../src/bindings/rest/summary-json.js';
import { toJson } from '../../../src/common/json.js';
import { FetchedItems } from '../../../src/imap/responses/fetch.js';
import { toListed } from '../../../src/mail/listing/summaries.js';
import { SEEDED } from '../../support/wire.js';

// The last piece is a lone surrogate once it is decoded.
const PIECES = [...'a1"\\/\0\x1f\x7f\xe9', '\xf0\x9f\x8d\x8b', '=?utf-16le?B?ANg=?='];

const text = fc.option(fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 3 }));
const time = fc.oneof(text, fc.constant('02-Jul-2024 10:00:00 +0200'));
const number = fc.oneof(text, fc.bigInt(0n, 2n ** 64n).map(String));
const addresses = fc.option(fc.array(fc.tuple(text, text, text, text), { maxLength: 2 }));
const envelope = fc.tuple(time, text, ...Array(6).fill(addresses), text, text);
const items = fc.record({
  FLAGS: fc.array(text, { maxLength: 2 }),
  MODSEQ: fc.tuple(number),
  'RFC822.SIZE': number,
  INTERNALDATE: time,
  ENVELOPE: fc.option(envelope),
});

it('writes every field of a summary just as the general serialiser does', () => {
  const agrees = fc.property(items, (given) => {
    const fetched = new FetchedItems(1);
    for (const [name, value] of Object.entries(given)) fetched.set(name, value);
    const { summary } = toListed({}, 7, fetched, 'envelope');
    expect(summaryJson(summary)).toBe(toJson(summary));
  });
  fc.assert(agrees, { ...SEEDED, numRuns: 1000 });
});
