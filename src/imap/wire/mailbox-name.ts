import { decodeUnlabelled } from '../../mime/charset.js';
import type { ByteString } from './scanner.js';

/** INBOX is the only case-insensitive mailbox name (RFC 9051 section 5.1). */
export const normalizeInbox = (name: string): string => (/^inbox$/i.test(name) ? 'INBOX' : name);

/**
 * Encodes as modified UTF-7 (RFC 3501 section 5.1.3), or as NFC-normalised UTF-8 if the connection has enabled that.
 */
export function encodeMailboxName(name: string, asUtf8 = false): ByteString {
  if (asUtf8) return Buffer.from(name.normalize()).toString('latin1');
  return name.replace(/&|[^ -~]+/g, (run) => {
    if (run === '&') return '&-';
    const base64 = Buffer.from(run, 'utf16le').swap16().toString('base64');
    return `&${base64.replace(/=+$/, '').replaceAll('/', ',')}-`;
  });
}

const SHIFTED_RUN = /&([A-Za-z0-9+,]*)-/g;
const LONE_SURROGATE = /\p{Surrogate}/u;

function decodeRun(base64: string): string | undefined {
  if (base64 === '') return '&';
  const bytes = Buffer.from(base64.replaceAll(',', '/'), 'base64');
  if (bytes.length === 0 || bytes.length % 2 !== 0) return undefined;
  const text = bytes.swap16().toString('utf16le');
  return LONE_SURROGATE.test(text) ? undefined : text;
}

/** A name that is not modified UTF-7, such as `Q&A` or raw UTF-8, is taken as it came. */
export function decodeMailboxName(wireName: ByteString, isUtf8 = false): string {
  const text = normalizeInbox(decodeUnlabelled(wireName));
  if (isUtf8 || !text.includes('&')) return text;
  let valid = !text.replace(SHIFTED_RUN, '').includes('&');
  const decoded = text.replace(SHIFTED_RUN, (_, base64: string) => {
    const run = decodeRun(base64);
    valid &&= run !== undefined;
    return run ?? '';
  });
  return valid ? decoded : text;
}
