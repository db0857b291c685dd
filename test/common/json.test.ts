import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { parseJson, toJson } from '../../src/common/json.js';

it('reads windows-1252, and refuses to guess at other code pages', () => {
  expect(parseJson(iconv.encode('"Été"', 'windows-1252'))).toBe('Été');
  for (const bytes of [iconv.encode('"Запасы"', 'windows-1251'), Buffer.from('"\xc3\xa9 \xe9"', 'latin1')]) {
    expect(() => parseJson(bytes)).toThrow('not UTF-8');
  }
});

it('writes a bigint with all its digits, and leaves text that looks like one', () => {
  expect(toJson({ size: 2n ** 63n - 1n, subject: '9223372036854775807' })).toBe(
    '{"size":9223372036854775807,"subject":"9223372036854775807"}',
  );
});

it.each([
  [' ', '1, column 2: it is empty'],
  ['{\r\n "password": "hunter2",\r\n}', '2, column 23: a comma must not come before }'],
  ['{"password": hunter2}', '1, column 14: text needs double quotes'],
  ['{password: "hunter2"}', '1, column 2: a name in double quotes is expected'],
  ["{'password': 'hunter2'}", '1, column 2: strings need double quotes'],
  ['{"password": “hunter2”}', '1, column 14: strings need straight double quotes'],
  ['{"🍋": "hunter2" "b": 1}', '1, column 17: a comma or } is expected'],
  ['{"password" "hunter2"}', '1, column 13: a colon is expected'],
  ['{\r\r// hunter2\r}', '3, column 1: JSON has no comments'],
  ['{"a":\u00a0"hunter2"}', '1, column 6: there is an invisible character'],
  ['["C:\\hunter2"]', '1, column 5: a backslash begins no valid escape'],
  ['["hunter2\n]', '1, column 10: a string lacks its closing quote'],
  ['["hunter2', '1, column 2: the string that begins here is never closed'],
  ['[007]', '1, column 2: this is not a JSON number'],
  ['{"a": ["hunter2"', '1, column 17: it ends before the closing ]'],
  ['{}\nhunter2', '2, column 1: more text follows its end'],
])('gives the place and the cause of the fault in %j, and does not quote it', (text, fault) => {
  const parse = () => parseJson(Buffer.from(text));
  expect(parse).toThrow(`The JSON is malformed at line ${fault}`);
  expect(parse).not.toThrow(/hunter|password/);
});

it('finds a fault under any depth of nesting', () => {
  expect(() => parseJson(Buffer.from(`${'['.repeat(100_000)}}`))).toThrow('column 100001: a value is expected');
});
