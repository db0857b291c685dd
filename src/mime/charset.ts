import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { isIconvCharset } from '../common/unicode.js';
import { decodeHz, decodeIso2022, hasIso2022Escape } from './iso-2022.js';

const NON_ASCII = /[\x80-\xff]/;
// Mail with these labels is often really windows-1252 or UTF-8, and both are supersets of ASCII.
const UNRELIABLE_LABEL = /^(?:(?:us-?)?ascii|utf-?8|unknown-8bit|x-unknown)$/;
const LATIN_1_LABEL = /^(?:iso[-_]?8859[-_]?1|latin-?1)$/;
const LATIN_LABEL =
  /^(?:iso[-_]?8859[-_]?(?:[1-49]|1[03-6])|latin-?\d|(?:windows-?|cp)125[02478]|mac(?:intosh|roman))$/;
const WIDE_LABEL = /^(?:utf-?(?:16|32)|ucs-?[24])/;
const ISO_2022_LABEL = /^(?:(?:cs)?iso[-_]?2022[-_]?(?:jp|kr)|(?:cp|windows-)5022[0-25]$)/;
const KOREAN_LABEL = /kr|50225/;
const JAPANESE_LABEL = /jp|jis|932|31j|5022[0-2]/;
// GB18030 is a superset of these, and senders use its characters under their labels.
const CHINESE_LABEL = /^(?:(?:cs)?gb[-_]?2312(?:-80)?|(?:x-)?gbk|(?:cp|windows-)936|(?:x-)?euc-?cn)$/;
const BYTE_ORDER_MARKS = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;
const SAMPLE_CHARACTERS = 64;
// For text as short as a header's, the checks of the bytes would take longer than decoding does.
const SHORT_BYTES = 1000;
// biome-ignore lint/suspicious/noControlCharactersInRegex: ISO-2022-JP begins with ESC.
const DOUBTFUL_IN_UTF8 = /[\x1b\ufeff\ufffd]/;

function guess(bytes: Buffer): string {
  return isUtf8(bytes) ? bytes.toString('utf8') : iconv.decode(bytes, 'windows-1252');
}

/** Bytes, one to a character, that name no charset: UTF-8 where they are valid as that, else windows-1252. */
export function decodeUnlabelled(bytes: string): string {
  return NON_ASCII.test(bytes) ? guess(Buffer.from(bytes, 'latin1')) : bytes;
}

/** Decodes as UTF-8, unless the text is invalid and has no valid non-ASCII character: then it is windows-1252. */
function mostlyUtf8(bytes: Buffer): string {
  const text = bytes.toString('utf8');
  return !text.includes('\uFFFD') || isUtf8(bytes) || /[\x80-\ufffc]/.test(text) ? text : guess(bytes);
}

function byLabel(bytes: Buffer, charset: string): string {
  if (LATIN_1_LABEL.test(charset)) return iconv.decode(bytes, 'windows-1252');
  if (CHINESE_LABEL.test(charset)) return iconv.decode(bytes, 'gb18030');
  // iconv-lite comes first, as Node 20's own decoder is wrong for windows-1252 and CP949.
  if (isIconvCharset(charset)) return iconv.decode(bytes, charset);
  try {
    return new TextDecoder(charset).decode(bytes);
  } catch {
    return guess(bytes);
  }
}

const isFlawless = (text: string): boolean => !text.includes('\uFFFD');

/** Japanese mail often carries the label of another Japanese charset. EUC-JP is the stricter, so it comes first. */
const asJapanese = (bytes: Buffer): string | undefined =>
  ['euc-jp', 'shift_jis'].map((charset) => iconv.decode(bytes, charset)).find(isFlawless);

/**
 * Whether bytes that are valid UTF-8 were meant as that. A few letters of another charset can be valid by chance, such
 * as the Polish `ÓŁ`, so it takes likely characters, or several different ones.
 */
function isMeantAsUtf8(text: string, charset: string, isMultibyte: boolean): boolean {
  const found = new Set<string>();
  for (const [character] of text.matchAll(/\P{ASCII}/gu)) if (found.add(character).size >= SAMPLE_CHARACTERS) break;
  const count = (pattern: RegExp) => [...found].filter((character) => pattern.test(character)).length;
  if (count(/[\u0800-\u{10ffff}]/u) >= 2 || found.size >= (isMultibyte ? 6 : 3)) return true;
  if (isMultibyte) return false;
  return count(/[\u2000-\u27ff\u{1f000}-\u{1faff}]/u) > 0 || (LATIN_LABEL.test(charset) && count(/[\xa0-\u021b]/) > 0);
}

/** For a label that promises seven bits. Text with eight and no escape is in the language's other charset. */
function decodeSevenBit(bytes: Buffer, charset: string): string {
  const [isHz, isKorean] = [charset.startsWith('hz'), KOREAN_LABEL.test(charset)];
  if (isAscii(bytes) || hasIso2022Escape(bytes)) return isHz ? decodeHz(bytes) : decodeIso2022(bytes, isKorean);
  if (isUtf8(bytes)) return bytes.toString('utf8');
  if (isHz || isKorean) return iconv.decode(bytes, isHz ? 'gb18030' : 'euc-kr');
  const text = asJapanese(bytes) ?? iconv.decode(bytes, 'shift_jis');
  // A stray byte would make one kanji of itself and the next letter.
  return /[\u3000-\u9fff]{2}/.test(text) ? text : decodeIso2022(bytes, false);
}

/** In UTF-16 and UTF-32, a space or a line end has a NUL byte. */
const isNarrow = (bytes: Buffer): boolean =>
  !bytes.includes(0) && isUtf8(bytes) && /\r\n|[a-z]{3} [a-z]{2}/.test(bytes.toString('latin1'));

/** Decodes text by its label, unless the bytes contradict the label. */
export function decodeCharset(bytes: Buffer, label: string): string {
  if (label === 'utf-8' && bytes.length <= SHORT_BYTES) {
    const text = bytes.toString();
    if (!DOUBTFUL_IN_UTF8.test(text)) return text;
  }
  const start = (bytes[0] ?? 0) >= 0xef ? bytes.toString('hex', 0, 4) : '';
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1];
  if (marked) return marked === 'utf-8' ? mostlyUtf8(bytes.subarray(3)) : iconv.decode(bytes, marked);
  const charset = label.trim().toLowerCase();
  if (WIDE_LABEL.test(charset)) return isNarrow(bytes) ? bytes.toString('utf8') : byLabel(bytes, charset);
  if (ISO_2022_LABEL.test(charset) || /^hz(?:-gb-?2312)?$/.test(charset)) return decodeSevenBit(bytes, charset);
  if (hasIso2022Escape(bytes) && isAscii(bytes)) return decodeIso2022(bytes, false);
  if (UNRELIABLE_LABEL.test(charset)) return charset.startsWith('utf') ? mostlyUtf8(bytes) : guess(bytes);
  const text = byLabel(bytes, charset);
  if (!isAscii(bytes) && isUtf8(bytes)) {
    const asUtf8 = bytes.toString('utf8');
    if (!isFlawless(text) || isMeantAsUtf8(asUtf8, charset, text.length < bytes.length)) return asUtf8;
  }
  // A flaw in the last character is no contradiction: the text may have been cut.
  return JAPANESE_LABEL.test(charset) && !isFlawless(text.slice(0, -2)) ? (asJapanese(bytes) ?? text) : text;
}
