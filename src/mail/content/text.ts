import { isUtf8 } from 'node:buffer';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { decodeCharset } from '../../mime/charset.js';
import { unwrapFlowed } from '../../mime/flowed.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import { isHtml } from './layout.js';

const META_CHARSET = /<meta[^>]{1,200}?charset\s*=\s*["']?([\w-]+)/i;
const HEAD_BYTES = 2048;

/** Servers fill in `us-ascii` where the part names no charset, and HTML may name its own. */
function charsetOf(part: BodyPart, content: Buffer): string {
  const declared = part.parameters.get('charset')?.trim() || 'us-ascii';
  if (!isHtml(part) || declared.toLowerCase() !== 'us-ascii' || isUtf8(content)) return declared;
  return META_CHARSET.exec(content.toString('latin1', 0, HEAD_BYTES))?.[1] ?? declared;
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

/** The FETCH item for up to `maxBytes` bytes of a part. */
export function itemForStartOf({ part, size }: BodyPart, maxBytes: number): string {
  return `BODY.PEEK[${part}]${size !== null && size <= maxBytes ? '' : `<0.${maxBytes}>`}`;
}
