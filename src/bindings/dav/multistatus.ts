import { STATUS_CODES } from 'node:http';
import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { invalidRequest } from '../../common/errors.js';
import type { XmlElement } from '../../xml/read.js';
import { DECLARATION, element, escapeXml } from '../../xml/write.js';
import { sendStream } from '../http/send-stream.js';

export const DAV = 'DAV:';
export const MAIL = 'urn:lemonade-gateway:dav';
export const XML_TYPE = 'application/xml; charset=utf-8';

// Each property name is repeated in the response for every message of a mailbox.
const MAX_NAMES = 100;
const MAX_NAME_LENGTH = 256;
const PREFIXES = new Map([
  [DAV, 'D'],
  [MAIL, 'L'],
  // XML allows no other prefix for this namespace.
  ['http://www.w3.org/XML/1998/namespace', 'xml'],
]);

export interface PropertyName {
  namespace: string;
  name: string;
  /** The tag to pass to `element`. With a known namespace it is also the property's key, such as `D:getetag`. */
  tag: string;
}

export function propertyName({ namespace, name }: Pick<XmlElement, 'namespace' | 'name'>): PropertyName {
  const prefix = PREFIXES.get(namespace);
  return { namespace, name, tag: prefix ? `${prefix}:${name}` : `${name} xmlns="${escapeXml(namespace)}"` };
}

export function namesOf(properties: XmlElement[]): PropertyName[] {
  const names = properties.map(propertyName);
  if (names.length <= MAX_NAMES && names.every(({ tag }) => tag.length <= MAX_NAME_LENGTH)) return names;
  throw invalidRequest(`A request may name ${MAX_NAMES} properties, of up to ${MAX_NAME_LENGTH} characters each.`);
}

export const isDav = (given: XmlElement | undefined, name: string): given is XmlElement =>
  given?.namespace === DAV && given.name === name;

export const childOf = (parent: XmlElement | undefined, name: string): XmlElement | undefined =>
  parent?.children.find((child) => isDav(child, name));

/** A DAV:propstat element, or an empty string if there are no properties. */
export function propstat(properties: string, status: number, why?: string): string {
  if (properties === '') return '';
  const description = why === undefined ? '' : element('D:responsedescription', escapeXml(why));
  return `<D:propstat><D:prop>${properties}</D:prop><D:status>HTTP/1.1 ${status} ${STATUS_CODES[status]}</D:status>${description}</D:propstat>`;
}

/** `href` is percent-encoded, and so needs no escapes. */
export const response = (href: string, propstats: string): string =>
  `<D:response><D:href>${href}</D:href>${propstats || '<D:status>HTTP/1.1 200 OK</D:status>'}</D:response>\n`;

export type Responses = AsyncIterable<string[]> | Iterable<string[]>;

/** Streams a 207 Multi-Status response (RFC 4918 §13). If a later batch fails, the response is aborted. */
export function sendMultistatus(reply: FastifyReply, ...sources: Responses[]): never {
  async function* pieces(): AsyncGenerator<string> {
    yield `${DECLARATION}<D:multistatus xmlns:D="${DAV}" xmlns:L="${MAIL}">\n`;
    for (const batches of sources) for await (const batch of batches) if (batch.length > 0) yield batch.join('');
    yield '</D:multistatus>\n';
  }
  return sendStream(reply.code(207).type(XML_TYPE), Readable.from(pieces(), { objectMode: false }));
}
