import { isUtf8 } from 'node:buffer';
import type { ImapConnection } from '../../imap/connection.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { decodeCharset } from '../../mime/charset.js';
import { unwrapFlowed } from '../../mime/flowed.js';
import { htmlToWords } from '../../mime/html/to-text.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import { isHtml } from './layout.js';
import { itemOf, type SectionRange } from './section-reader.js';

const META_CHARSET = /<meta[^>]{1,200}?charset\s*=\s*["']?([\w-]+)/i;
const HEAD_BYTES = 8192;
const VISIBLE = /[^\s\p{Cc}\p{Default_Ignorable_Code_Point}]/u;
const SHOWS_WITHOUT_TEXT = /<(?:img|svg|hr)\b|background/i;
// Longer HTML is taken to show something, which saves parsing it once more.
const MAX_BLANK_HTML = 4096;

function hasMostlyUtf8(content: Buffer): boolean {
  const others = content.toString('utf8').replace(/\p{ASCII}+/gu, '');
  return others.replaceAll('\uFFFD', '').length > others.length * 0.75;
}

/** HTML's own label counts where the part has none (servers fill in `us-ascii`), or one that the bytes contradict. */
function charsetOf(part: BodyPart, content: Buffer): string {
  const declared = part.parameters.get('charset')?.trim() || 'us-ascii';
  if (!isHtml(part) || !/^(?:us-ascii|utf-?8)$/i.test(declared)) return declared;
  const own = META_CHARSET.exec(content.toString('latin1', 0, HEAD_BYTES))?.[1];
  // A tag that can be read as ASCII is not in UTF-16.
  if (!own || /^(?:utf|ucs|unicode)/i.test(own)) return declared;
  if (/^us-ascii$/i.test(declared)) return !isUtf8(content) || /^(?:iso-2022|hz)/i.test(own) ? own : declared;
  return isUtf8(content) || hasMostlyUtf8(content) ? declared : own;
}

// A truncated last character would make the whole text fail the UTF-8 check.
function withoutCutCharacter(content: Buffer): Buffer {
  return [0, 1, 2, 3].map((cut) => content.subarray(0, content.length - cut)).find((bytes) => isUtf8(bytes)) ?? content;
}

/** The text of a part whose transfer encoding has been undone. */
export const decodedTextOf = (part: BodyPart, content: Buffer): string =>
  decodeCharset(content, charsetOf(part, content));

/** A part's text as it should be shown, given its bytes as they are stored, or the start of them. */
export function textOf(part: BodyPart, stored: Buffer, isCut: boolean): string {
  const content = decodeTransfer(stored, part.encoding, isCut);
  const text = isCut
    ? decodedTextOf(part, withoutCutCharacter(content)).replace(/\uFFFD$/, '')
    : decodedTextOf(part, content);
  const parameterIs = (name: string, value: string) => part.parameters.get(name)?.toLowerCase() === value;
  return !isHtml(part) && parameterIs('format', 'flowed') ? unwrapFlowed(text, parameterIs('delsp', 'yes')) : text;
}

export const hasVisibleText = (text: string): boolean => VISIBLE.test(text);

/** Whether a part with this decoded content shows a reader nothing. */
export function isBlank(part: BodyPart, source: string): boolean {
  if (!isHtml(part)) return !hasVisibleText(source);
  return source.length <= MAX_BLANK_HTML && !SHOWS_WITHOUT_TEXT.test(source) && !hasVisibleText(htmlToWords(source));
}

function mayHoldNul({ type, encoding, parameters }: BodyPart): boolean {
  if (/^(?:message|multipart)\//.test(type)) return false;
  if (/^utf-?(?:16|32)/i.test(parameters.get('charset') ?? '')) return /^(?:[78]bit|binary)$/.test(encoding);
  return encoding === 'binary' || (encoding === '8bit' && !type.startsWith('text/'));
}

/** A part as it is stored, or its first `maxBytes` bytes. BODY cannot carry NUL, for which Dovecot sends 0x80. */
export function rangeOf(part: BodyPart, connection?: ImapConnection, maxBytes = Infinity): SectionRange {
  const size = part.size === null ? undefined : Number(part.size);
  return {
    section: part.part ?? '',
    start: 0,
    length: size !== undefined && size <= maxBytes ? Infinity : maxBytes,
    size,
    isBinary: mayHoldNul(part) && connection?.offers('BINARY'),
  };
}

/** The FETCH item for a part as it is stored. */
export const itemFor = (part: BodyPart, connection?: ImapConnection): string => itemOf(rangeOf(part, connection));

/** The FETCH item for up to `maxBytes` bytes of a part. */
export const itemForStartOf = (part: BodyPart, maxBytes: number, connection?: ImapConnection): string =>
  itemOf(rangeOf(part, connection, maxBytes));
