import { isUtf8 } from 'node:buffer';
import type { FastifyRequest } from 'fastify';
import { invalidRequest } from '../../common/errors.js';
import { normalizeInbox } from '../../imap/wire/mailbox-name.js';
import { mountPath } from '../http/mount-path.js';

const MAX_NAME_BYTES = 1024;

const BASE64_PREFIX = 'b64:';

const CONTROL_CHARACTER = /[^ -\uffff]/;

const LONE_SURROGATE = /\p{Surrogate}/u;

/** Proxies decode `%2F` and clients resolve dot segments, so such names are encoded in base64url. */
export function segmentOf(name: string, isAmbiguous = false): string {
  const needsBase64 =
    isAmbiguous || name.includes('/') || name.startsWith(BASE64_PREFIX) || name === '.' || name === '..';
  return needsBase64 ? BASE64_PREFIX + Buffer.from(name).toString('base64url') : encodeURIComponent(name);
}

export const mailboxHref = (request: FastifyRequest, name: string): string =>
  `${mountPath(request)}/mail/${segmentOf(name)}/`;

export function nameInSegment(segment: string): string {
  if (!segment.startsWith(BASE64_PREFIX)) return segment;
  const encoded = segment.slice(BASE64_PREFIX.length);
  const bytes = Buffer.from(encoded, 'base64url');
  if (/^[\w+/-]*={0,2}$/.test(encoded) && isUtf8(bytes)) return bytes.toString();
  throw invalidRequest('b64: must be followed by the mailbox name, as UTF-8 in base64url.');
}

export function checkMailboxName(name: string): string {
  if (name === '') throw invalidRequest('The name of the mailbox is empty.');
  if (CONTROL_CHARACTER.test(name.replaceAll('\t', ''))) {
    throw invalidRequest('The name of a mailbox cannot hold a line break or another control character.');
  }
  if (LONE_SURROGATE.test(name)) throw invalidRequest('The name of the mailbox is not valid Unicode.');
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw invalidRequest(`The name of a mailbox may have up to ${MAX_NAME_BYTES} bytes.`);
  }
  return normalizeInbox(name);
}

export function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw invalidRequest('The URL is not valid percent-encoded UTF-8.');
  }
}

/** The mailbox name in a URL segment that is still percent-encoded. */
export const mailboxNameIn = (encoded: string): string => checkMailboxName(nameInSegment(decodeSegment(encoded)));
