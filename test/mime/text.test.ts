import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatIso, parseDate, toIsoTime } from '../../src/mime/dates.js';
import { decodeHeaderText } from '../../src/mime/header-text.js';
import { withCrlf } from '../../src/mime/line-ends.js';
import { SEEDED } from '../support/wire.js';

it.each([
  ['=?utf-8?Q?Price_5_=E2=82?=\r\n =?UTF-8?Q?=AC_net?=', 'Price 5 € net'],
  ['=?iso-8859-1?q?=93caf=E9=94?= and =?utf-8*en?b?w6k=?=', '“café” and é'],
  ['=?gb2312?B?sai45igxKS5wZGY=?=', '报告(1).pdf'],
  ['=?ks_c_5601-1987?B?jGM=?=', '똠'],
  ['=?ISO-2022-JP?B?GyRCJCIbKEI=?= =?ISO-2022-JP?B?GyRCJCQbKEI=?=', 'あい'],
  ['=?no-such-charset?Q?caf=E9?=', 'café'],
  ['=?utf-8?Q?never closed', '=?utf-8?Q?never closed'],
])('decodes the header %j', (raw, text) => {
  expect(decodeHeaderText(raw)).toBe(text);
});

it.each([
  ['Tue, 2 Jul 2024 10:00:00 +0200 (CEST)', '2024-07-02T08:00:00Z'],
  ['Tue, 2 Jul 2024 10:00:00 CEST', '2024-07-02T10:00:00Z'],
  ['Tue, 2 Jul 2024 10:00:00', '2024-07-02T10:00:00Z'],
  ['2 JUL 24 10:00 EDT', '2024-07-02T14:00:00Z'],
  [' 2-Jul-2024 10:00:00 -0330', '2024-07-02T13:30:00Z'],
  ['Tue Jul  2 10:00:00 2024', '2024-07-02T10:00:00Z'],
  ['July 2, 2024 12:30 AM', '2024-07-02T00:30:00Z'],
  ['1-Feb-2026', '2026-02-01T00:00:00Z'],
  ['2026-02-01', '2026-02-01T00:00:00Z'],
  ['2026-02-01T10:00:00.250+01:00', '2026-02-01T09:00:00Z'],
])('reads the date %j', (text, iso) => {
  expect(formatIso(parseDate(text) as Date)).toBe(iso);
});

it.each([
  'Fri, 30 Feb 2024 10:00:00 +0000',
  '2026-04-31',
  '2026-13-01',
  'unknown 1',
  '01/02/2026',
  '1 Foo 2026',
  '2026-02-01 25:00',
  '',
])('makes no date of %j', (text) => {
  expect(parseDate(text)).toBeNull();
});

it('gives every line one CRLF, wherever the chunks end', async () => {
  const chunks = fc.array(fc.string({ unit: fc.constantFrom('\r', '\n', 'a') }));
  await fc.assert(
    fc.asyncProperty(chunks, async (texts) => {
      const mended = await buffer(withCrlf(Readable.from(texts.map((text) => Buffer.from(text)))));
      expect(mended.toString()).toBe(texts.join('').split(/\r?\n/).join('\r\n'));
    }),
    SEEDED,
  );
});

it('reads a date by the short cut just as by the long way', () => {
  const two = (most: number) => fc.nat(most).map((number) => `${number}`.padStart(2, '0'));
  const parts = [
    fc.constantFrom('Tue, ', ' ', '', '123, '),
    fc.oneof(two(32), fc.nat(9).map(String)),
    fc.constantFrom(' Feb ', '-Dec-', ' Apr ', ' apr ', ' Foo '),
    fc.constantFrom('2024 ', '2023 ', '1969 ', '0024 '),
    fc.tuple(two(24), two(60), two(61)).map((clock) => clock.join(':')),
    fc.constantFrom(' GMT', ' +0000', ' -0930', ' +1400', ' +0099', ' EST', ' -1999 (ABC)', ' GMT (UTC)'),
  ];
  const agrees = (...pieces: string[]) => {
    const date = parseDate(pieces.join(''));
    expect(toIsoTime(pieces.join(''))).toBe(date && formatIso(date));
  };
  fc.assert(
    fc.property(fc.tuple(...parts), (pieces) => agrees(...pieces)),
    { ...SEEDED, numRuns: 5000 },
  );
});
