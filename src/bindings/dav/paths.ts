import type { FastifyRequest } from 'fastify';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { normalizeInbox } from '../../imap/wire/mailbox-name.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { checkMailboxName, decodeSegment, nameInSegment, segmentOf } from '../account/mailbox-names.js';
import { mountPath } from '../http/mount-path.js';

/** What a URL under /dav/ names. */
export interface DavPath {
  /** The path segments of the collection, or of the file's parent collection. */
  levels: string[];
  /** A name that ends in `.eml`. */
  file?: string;
  /** Set if the file name is a UID. */
  uid?: number;
  /** Whether the URL ends in a slash, as only a collection's does. */
  hasSlash: boolean;
}

const FILE = /\.eml$/i;

function parseDavPath(request: FastifyRequest, path: string): DavPath {
  const base = `${mountPath(request)}/dav`;
  if (!`${path}/`.startsWith(`${base}/`)) throw new GatewayError('not_allowed', `That URL is not under ${base}/.`);
  const segments = path.slice(base.length).split('/').filter(Boolean).map(decodeSegment);
  if (segments.some((segment) => /^\.\.?$/.test(segment))) throw invalidRequest('The URL has a . or .. path segment.');
  // A .eml name is a file even with a trailing slash. A collection with such a name is encoded in base64url.
  const file = FILE.test(segments.at(-1) ?? '') ? segments.pop() : undefined;
  const levels = segments.map(nameInSegment).map((level, index) => (index === 0 ? normalizeInbox(level) : level));
  if (levels.length > 0) checkMailboxName(levels.join('/'));
  const uid = Number(/^([1-9]\d{0,9})\.eml$/i.exec(file ?? '')?.[1]);
  return { levels, file, uid: uid <= MAX_UID ? uid : undefined, hasSlash: path.endsWith('/') };
}

export function davPathOf(request: FastifyRequest): DavPath {
  const [path = ''] = request.url.replace(/^https?:\/\/[^/]*/i, '').split('?');
  // Dropping the fragment would make the request act on the parent collection.
  if (path.includes('#')) throw invalidRequest('A # in a name is written %23.');
  return parseDavPath(request, path);
}

/** For a URL in a header or a body. It is only read, and never fetched. */
export function davPathIn(request: FastifyRequest, href: string): DavPath {
  const own = `${request.protocol}://${request.host}${request.url}`;
  if (!URL.canParse(href, own)) throw invalidRequest(`${JSON.stringify(href.slice(0, 100))} is not a URL.`);
  const url = new URL(href, own);
  if (url.hostname !== new URL(own).hostname) throw new GatewayError('not_allowed', 'That URL is on another server.');
  if (url.hash) throw invalidRequest('A # in a name is written %23.');
  if (href.includes('?') && !/\?upstream=[^&]*$/.test(href)) throw invalidRequest('A ? in a name is written %3F.');
  return parseDavPath(request, url.pathname);
}

/** A collection's URL, with a trailing slash. */
export const hrefOf = (request: FastifyRequest, levels: string[]): string =>
  `${mountPath(request)}/dav/${levels.map((level) => `${segmentOf(level, FILE.test(level))}/`).join('')}`;
