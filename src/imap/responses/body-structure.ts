import { decodeHeaderText } from '../../mime/header-text.js';
import { decodeParameters, type Parameters } from '../../mime/parameters.js';
import type { Value } from '../wire/scanner.js';
import { asBytes, asCount, asList, asPairs, asSize, type Size } from './values.js';

export interface BodyPart {
  /** The section number, such as `2.1`. Null for a message's top-level multipart, which has no number. */
  part: string | null;
  /** In lower case, such as `text/plain`. */
  type: string;
  parameters: Parameters;
  contentId: string | null;
  /** Content-Location: the URL by which the message's HTML may refer to this part. */
  location: string | null;
  encoding: string;
  /** Null when unknown. */
  size: Size | null;
  lines: number | null;
  disposition: { type: string; parameters: Parameters } | null;
  children: BodyPart[];
  /** Of an attached message. */
  subject?: string;
}

const lowerCase = (value: Value | undefined, fallback: string): string =>
  asBytes(value)?.trim().toLowerCase() || fallback;
const within = (parent: string | null, index: number): string => (parent ? `${parent}.${index}` : `${index}`);

function readParameters(value: Value | undefined): Parameters {
  return decodeParameters([...asPairs(asList(value))].map(([name, bytes]) => [name, asBytes(bytes) ?? '']));
}

// body-fld-dsp = "(" type SP parameters ")" / NIL. Some servers give the type alone.
function readDisposition(value: Value | undefined): BodyPart['disposition'] {
  const [type, parameters] = Array.isArray(value) ? value : [value];
  return typeof type === 'string' ? { type: type.toLowerCase(), parameters: readParameters(parameters) } : null;
}

// A multipart with no children begins with its subtype, and its parameters stand where a leaf has its subtype.
function isMultipart([first, second, , , , , size]: Value[]): boolean {
  return Array.isArray(first) || (typeof second !== 'string' && size === undefined);
}

// body-type-mpart = 1*body SP subtype [SP parameters [SP disposition …]]
function readMultipart(fields: Value[], part: string | null, numberedUnder: string | null): BodyPart {
  const subtypeIndex = fields.findIndex((field) => !Array.isArray(field));
  const count = subtypeIndex < 0 ? fields.length : subtypeIndex;
  const [subtype, parameters, disposition] = fields.slice(count);
  return {
    part,
    type: `multipart/${lowerCase(subtype, 'mixed')}`,
    parameters: readParameters(parameters),
    contentId: null,
    location: null,
    encoding: '7bit',
    size: null,
    lines: null,
    disposition: readDisposition(disposition),
    children: fields.slice(0, count).map((child, index) => readPart(asList(child), within(numberedUnder, index + 1))),
  };
}

// body-type-1part = type subtype parameters id description encoding size [envelope body] [lines] [md5 [disposition [language [location]]]]
function readLeaf(fields: Value[], part: string): BodyPart {
  const [mainType, subtype, parameters, id, , encoding, size, ...rest] = fields;
  const type = `${lowerCase(mainType, 'application')}/${lowerCase(subtype, 'octet-stream')}`;
  const holdsMessage = type.startsWith('message/') && Array.isArray(rest[0]) && Array.isArray(rest[1]);
  const [envelope, body] = holdsMessage ? rest.splice(0, 2) : [];
  const lines = holdsMessage || type.startsWith('text/') ? rest.shift() : null;
  return {
    part,
    type,
    parameters: readParameters(parameters),
    contentId: asBytes(id),
    location: asBytes(rest[3]),
    encoding: lowerCase(encoding, '7bit'),
    size: asSize(size),
    lines: asCount(lines),
    disposition: readDisposition(rest[1]),
    children: holdsMessage ? [readBodyStructure(body, part)] : [],
    subject: holdsMessage ? decodeHeaderText(asBytes(asList(envelope)[1]) ?? '') : undefined,
  };
}

function readPart(fields: Value[], part: string): BodyPart {
  return isMultipart(fields) ? readMultipart(fields, part, part) : readLeaf(fields, part);
}

/** Reads the BODYSTRUCTURE (RFC 9051 section 7.5.2) of a message, or of the one attached as part `messagePart`. */
export function readBodyStructure(value: Value | undefined, messagePart: string | null = null): BodyPart {
  const fields = asList(value);
  return isMultipart(fields) ? readMultipart(fields, null, messagePart) : readLeaf(fields, within(messagePart, 1));
}
