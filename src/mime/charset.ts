import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { isIconvCharset } from '../common/unicode.js';

const NON_ASCII = /[\x80-\xff]/;
// Mail with these labels is often really windows-1252 or UTF-8, and both are supersets of ASCII.
const UNRELIABLE_LABEL = /^(?:(?:us-?)?ascii|utf-?8|unknown-8bit|x-unknown)$/;
const LATIN_1_LABEL = /^(?:iso[-_]?8859[-_]?1|latin-?1)$/;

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

export function decodeCharset(bytes: Buffer, label: string): string {
  if (label === 'utf-8') return mostlyUtf8(bytes);
  const charset = label.trim().toLowerCase();
  if (UNRELIABLE_LABEL.test(charset)) return charset.startsWith('utf') ? mostlyUtf8(bytes) : guess(bytes);
  if (LATIN_1_LABEL.test(charset)) return iconv.decode(bytes, 'windows-1252');
  // iconv-lite comes first, as Node 20's own decoder is wrong for windows-1252 and CP949. It lacks ISO-2022-JP.
  if (isIconvCharset(charset)) return iconv.decode(bytes, charset);
  try {
    return new TextDecoder(charset).decode(bytes);
  } catch {
    return guess(bytes);
  }
}
