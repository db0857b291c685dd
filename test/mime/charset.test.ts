import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { decodeCharset } from '../../src/mime/charset.js';
import { decodeHeaderText } from '../../src/mime/header-text.js';

it.each([
  ['iso-2022-jp', '\x1b$B$"\x1b(B\x1b$B$$\x1b(B\x1b(Ba', 'あいa'],
  ['iso-2022-jp', '\x1b$B$"\x1b(', 'あ'],
  ['iso-2022-jp', 'a\x8abc', 'a\uFFFDbc'],
  ['us-ascii', '\x1b$B%l%b%s\x1b(B', 'レモン'],
  ['utf-8', '\x1b$B%l%b%s\x1b(B', 'レモン'],
  ['us-ascii', '\x1b[1mbold\x1b(B', '\x1b[1mbold\x1b(B'],
  ['cp50220', '\x1b$B-!\x1b(I1\x1b(B\x0e2\x0f\xb3', '①ｱｲｳ'],
  ['iso-2022-jp-2', '\x1b$AVP\x1b$(CGQ\x1b$(D0!\x1b(B\x1b.A\x1bNi\x1b.F\x1bNa', '中한丂éα'],
  ['iso-2022-kr', '\x1b$)Ca\x0eGQ 1[\x0fb', 'a한 글b'],
  ['hz-gb-2312', 'a~~~{VPND~}b~\r\nc', 'a~中文bc'],
])('decodes %s: %j', (label, bytes, text) => {
  expect(decodeCharset(Buffer.from(bytes, 'latin1'), label)).toBe(text);
});

it.each([
  ['gb18030', 'gb2312', '中文𠀀'],
  ['utf-8', 'iso-8859-1', 'café'],
  ['utf-8', 'windows-1251', 'Привет'],
  ['utf-8', 'gb2312', '中文'],
  ['utf-8', 'iso-2022-jp', 'レモン'],
  ['utf-8', 'utf-16', 'Ripe lemons for sale'],
  ['shift_jis', 'iso-2022-jp', 'レモンが届きました'],
  ['shift_jis', 'euc-jp', 'レモンが届きました'],
  ['euc-kr', 'iso-2022-kr', '한글'],
  ['utf-16', 'iso-8859-1', 'With a byte order mark'],
  // These are valid UTF-8 by chance.
  ['iso-8859-2', 'iso-8859-2', 'SPÓŁKA'],
  ['windows-1251', 'windows-1251', 'Её'],
  ['windows-1252', 'iso-8859-1', 'café\u00a0»'],
  ['gbk', 'gbk', '茅'],
])('reads %s that is labelled %s', (charset, label, text) => {
  expect(decodeCharset(iconv.encode(text, charset), label)).toBe(text);
});

it('reads ISO-2022-JP in a header, raw or split between encoded words', () => {
  const split = '=?iso-2022-jp?q?=1B$B%l%?= =?iso-2022-jp?q?b%s=1B(B?=';
  expect([split, '\x1b$B%l%b%s\x1b(B'].map(decodeHeaderText)).toEqual(['レモン', 'レモン']);
});
