import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { readXml } from '../../src/xml/read.js';
import { escapeXml, isValidXmlText } from '../../src/xml/write.js';
import { SEEDED } from '../support/wire.js';
import { LIMITS, parseXml } from '../support/xml.js';

const declared = (encoding: string, text: string) => `<?xml version="1.0" encoding="${encoding}"?><a>${text}</a>`;

it.each([
  ['UTF-8', 'Grüße 🍋', Buffer.from(`\uFEFF${declared('utf-8', 'Grüße 🍋')}`)],
  ['UTF-8 after a blank line', 'é', Buffer.from(`\r\n${declared('UTF-8', 'é')}`)],
  ['UTF-8 that claims UTF-16', 'é', Buffer.from(declared('utf-16', 'é'))],
  ['UTF-8 that claims ASCII', 'é', Buffer.from(declared('US-ASCII', 'é'))],
  ['UTF-16LE', '🍋', iconv.encode(declared('UTF-16', '🍋'), 'utf-16le', { addBOM: true })],
  ['UTF-16BE without a mark', '🍋', iconv.encode(declared('UTF-16', '🍋'), 'utf-16be')],
  ['UTF-32', '🍋', iconv.encode(declared('UTF-32', '🍋'), 'utf-32le', { addBOM: true })],
  ['windows-1252', '5 €', iconv.encode(declared('windows-1252', '5 €'), 'windows-1252')],
  ['Shift_JIS', 'レモン'.repeat(99), iconv.encode(declared('Shift_JIS', 'レモン'.repeat(99)), 'shift_jis')],
  ['ISO-2022-JP', 'あ', Buffer.from(declared('ISO-2022-JP', '\x1b$B$"\x1b(B'))],
])('reads %s, a byte at a time', async (_, text, bytes) => {
  expect(
    (
      await readXml(
        Array.from(bytes, (byte) => Buffer.of(byte)),
        LIMITS,
      )
    )?.text,
  ).toBe(text);
});

it('takes the charset of HTTP where nothing is declared', async () => {
  expect((await readXml([Buffer.from('<a>é</a>', 'latin1')], LIMITS, 'iso-8859-1'))?.text).toBe('é');
});

it.each([
  ['<a>\n<b></a>', /line 2, column 7/],
  ['<a>', /line 1, column 3: unclosed/],
  ['<a/><b/>', /one root/],
  ['<x:a/>', /prefix/],
  ['<a>&nbsp;</a>', /undefined entity/],
  ['<a>&#0;</a>', /character/],
  ['<!DOCTYPE a [<!ENTITY x SYSTEM "file:///etc/hostname">]><a>&x;</a>', /DOCTYPE/],
  ['<a>'.repeat(201), /max-nesting/],
  [`<a>${'<b/>'.repeat(50_000)}</a>`, /50000 elements/],
  [declared('hex', '00'), /"hex" is unknown/],
  [Buffer.from('<a>é</a>', 'latin1'), /not utf-8/],
  [Buffer.from(declared('windows-1252', '\x81'), 'latin1'), /not windows-1252/],
])('refuses flawed XML, and says why %#', async (xml, cause) => {
  await expect(parseXml(xml)).rejects.toThrow(cause);
});

it('writes any text well-formed, and keeps all that XML can carry', async () => {
  const unit = fc
    .oneof(fc.integer({ min: 0, max: 70 }), fc.integer({ min: 0, max: 0xffff }))
    .map((code) => String.fromCharCode(code));
  await fc.assert(
    fc.asyncProperty(fc.string({ unit }), async (text) => {
      const read = await parseXml(`<a b="${escapeXml(text)}">${escapeXml(text)}</a>`);
      expect(read.text).toBe([...text].map((each) => (isValidXmlText(each) ? each : '\uFFFD')).join(''));
    }),
    SEEDED,
  );
});
