import type { BodyPart } from '../../imap/responses/body-structure.js';
import { parseContentField } from '../../mime/content-field.js';
import { splitHeaders } from '../../mime/headers.js';
import type { SectionRange, SectionReader } from './section-reader.js';

const MAX_PARTS = 100;
const MAX_HEADER_BYTES = 32_768;
// The default types that servers report for a part whose Content-Type they could not parse.
const FALLBACK_TYPE = /\/octet-stream$|^text\/plain$|\s/;
const LEAF_TYPE = /^(?!multipart\/|message\/)[\w.+-]+\/[\w.+-]+$/;

/** Maps each part to its header section. A part that is a message's whole body uses that message's header. */
function headerSections(parent: BodyPart, sections = new Map<BodyPart, string>()): Map<BodyPart, string> {
  for (const child of parent.children) {
    sections.set(child, parent.type.startsWith('multipart/') ? `${child.part}.MIME` : `${parent.part}.HEADER`);
    headerSections(child, sections);
  }
  return sections;
}

function reread(part: BodyPart, header: string): void {
  const fields = splitHeaders(header);
  const [type, disposition] = ['content-type', 'content-disposition'].map((wanted) => {
    const [, bytes] = fields.find(([name]) => name === wanted) ?? [];
    return bytes === undefined ? undefined : parseContentField(bytes);
  });
  if (type?.parameters.size) part.parameters = type.parameters;
  const named = type?.type.replace(/^text\/?$/, 'text/plain') ?? '';
  if (FALLBACK_TYPE.test(part.type) && LEAF_TYPE.test(named)) part.type = named;
  if (disposition?.parameters.size) part.disposition = disposition;
}

/** The most that `rereadHeaders` fetches. */
export const maxHeaderBytes = (parts: BodyPart[]): number => Math.min(parts.length, MAX_PARTS) * MAX_HEADER_BYTES;

/** What `rereadHeaders` fetches for each part. */
export function headerRanges(structure: BodyPart, parts: BodyPart[]): Map<BodyPart, SectionRange> {
  const sections = headerSections(structure);
  const headerOf = (part: BodyPart) => ({
    section: sections.get(part) ?? 'HEADER',
    start: 0,
    length: MAX_HEADER_BYTES,
  });
  return new Map(parts.slice(0, MAX_PARTS).map((part) => [part, headerOf(part)]));
}

/**
 * Repairs the types and file names of `parts` from their own headers. Servers parse strictly, and so cut
 * `filename=two words.pdf` at the space, or drop all that follows a missing semicolon.
 */
export async function rereadHeaders(reader: SectionReader, structure: BodyPart, parts: BodyPart[]): Promise<void> {
  const ranges = headerRanges(structure, parts);
  await reader.fetch([...ranges.values()]);
  for (const [part, range] of ranges) reread(part, reader.bytesOf(range) ?? '');
}
