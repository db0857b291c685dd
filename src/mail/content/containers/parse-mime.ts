import { KiB } from '../../../common/units.js';
import type { BodyPart } from '../../../imap/responses/body-structure.js';
import { parseContentField } from '../../../mime/content-field.js';
import { splitHeaders } from '../../../mime/headers.js';

/** A part inside a container. The server knows nothing of it, so its bytes, still encoded, are held in memory. */
export interface HeldPart extends BodyPart {
  bytes: Buffer;
}

export const isHeld = (part: BodyPart): part is HeldPart => 'bytes' in part;

export const MAX_HELD_PARTS = 500;
const MAX_DEPTH = 10;
const MAX_HEADER_BYTES = 128 * KiB;
// For all parts together, since headers take much longer to read than bodies.
const MAX_TOTAL_HEADER_BYTES = 512 * KiB;

interface Budget {
  parts: number;
  headerBytes: number;
}

/** The header with its blank line, as bytes, one to a character. Undefined if it is too long. */
export function headerOf(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, MAX_HEADER_BYTES);
  const blank = /(?:^|\n)\r?\n/.exec(start);
  if (blank) return start.slice(0, blank.index + blank[0].length);
  return bytes.length <= MAX_HEADER_BYTES ? start : undefined;
}

/** RFC 2046 §5.1.1. The closing delimiter may be missing. It stops after `most` parts. */
function splitMultipart(body: Buffer, boundary: string, most: number): Buffer[] {
  const [text, pieces] = [body.toString('latin1'), [] as Buffer[]];
  const delimiter = new RegExp(`(?:^|\\r?\\n)--${boundary.replace(/\W/g, '\\$&')}(--)?[ \\t]*(?=(\\r?\\n|$))`, 'g');
  let start: number | undefined;
  for (const { 0: line, 1: closes, 2: lineEnd = '', index } of text.matchAll(delimiter)) {
    if (start !== undefined) pieces.push(body.subarray(start, index));
    if (closes || pieces.length >= most) return pieces;
    start = index + line.length + lineEnd.length;
  }
  return start === undefined ? pieces : [...pieces, body.subarray(start)];
}

function parseEntity(
  entity: Buffer,
  number: string,
  depth: number,
  budget: Budget,
  inDigest: boolean,
): HeldPart | undefined {
  const header = headerOf(entity);
  budget.headerBytes -= header?.length ?? 0;
  if (header === undefined || depth > MAX_DEPTH || --budget.parts < 0 || budget.headerBytes < 0) return undefined;
  const [fields, bytes] = [new Map(splitHeaders(header).toReversed()), entity.subarray(header.length)];
  const field = (name: string) => fields.get(name)?.trim() || null;
  const { type, parameters } = parseContentField(field('content-type') ?? (inDigest ? 'message/rfc822' : ''));
  const [boundary, disposition] = [parameters.get('boundary'), field('content-disposition')];
  const isMultipart = type.startsWith('multipart/');
  const pieces = isMultipart && boundary ? splitMultipart(bytes, boundary, budget.parts + 1) : [];
  const children: HeldPart[] = [];
  for (const piece of pieces) {
    const child = parseEntity(
      piece,
      `${number}.${children.length + 1}`,
      depth + 1,
      budget,
      type === 'multipart/digest',
    );
    if (!child) return undefined;
    children.push(child);
  }
  const ownNumber = children.length > 0 ? null : `${number}.1`;
  return {
    part: depth > 0 ? number : ownNumber,
    type: /^[\w.+-]+\/[\w.+-]+$/.test(type) && isMultipart === children.length > 0 ? type : 'text/plain',
    parameters,
    contentId: field('content-id'),
    location: field('content-location'),
    encoding: parseContentField(field('content-transfer-encoding') ?? '7bit').type,
    size: bytes.length,
    lines: null,
    disposition: disposition ? parseContentField(disposition) : null,
    children,
    bytes,
  };
}

/** The parts of the message in part `number`, numbered as IMAP would. Undefined if it exceeds a limit. */
export const parseMime = (bytes: Buffer, number: string): HeldPart | undefined =>
  parseEntity(bytes, number, 0, { parts: MAX_HELD_PARTS, headerBytes: MAX_TOTAL_HEADER_BYTES }, false);
