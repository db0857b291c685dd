import { MiB } from '../../common/units.js';
import { binarySizes } from '../../imap/commands/binary.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import type { Size } from '../../imap/responses/values.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { estimateDecodedSize, isEncoded } from '../../mime/transfer-encoding.js';
import { isUuencoding } from '../../mime/uuencode.js';
import { type EncodedPart, sampleRanges, sampleSizes } from './decoded-sizes.js';
import { filenameOf } from './file-names.js';
import type { SectionRange, SectionReader } from './section-reader.js';

export interface PartFacts {
  part: string | null;
  filename: string | null;
  type: string;
  /** Decoded. */
  size: Size | null;
  contentId: string | null;
  inline: boolean;
}

// The server must decode a part to report its size, which takes about 5 ms per MiB.
const MAX_MEASURED_BYTES = 8 * MiB;
const MAX_MEASURED_PARTS = 100;
// For each size, Dovecot 2.3 takes time that grows with the square of the message's parts: 1 ms at 900, 120 ms at 9,000.
const MAX_MEASURING_COST = MAX_MEASURED_PARTS * 1000 ** 2;

/**
 * MIME forbids encoding a composite part (RFC 2045 §6.4). If one is encoded anyway, BINARY returns nothing or the
 * encoded bytes. No server decodes uuencode.
 */
export const fitsBinary = ({ type, encoding }: BodyPart): boolean =>
  !/^(?:message|multipart)\//.test(type) && !isUuencoding(encoding);

export function factsOf(part: BodyPart, exactSize?: Size): PartFacts {
  const { type, size, encoding, contentId, disposition } = part;
  return {
    part: part.part,
    filename: filenameOf(part),
    type,
    size: exactSize ?? (typeof size === 'number' ? estimateDecodedSize(size, encoding) : size),
    contentId: contentId && decodeUnlabelled(contentId.trim()),
    inline: disposition ? disposition.type === 'inline' : Boolean(contentId),
  };
}

/** The attachments whose exact size is cheap to find. */
function worthMeasuring({ connection }: SectionReader, parts: BodyPart[], partsInMessage: number): EncodedPart[] {
  let budget = MAX_MEASURED_BYTES;
  const measured = parts.filter((part) => {
    const { encoding, size } = part;
    if (!isEncoded(encoding) || !fitsBinary(part) || typeof size !== 'number' || size > budget) return false;
    budget -= size;
    return true;
  });
  const count = Math.min(MAX_MEASURED_PARTS, Math.floor(MAX_MEASURING_COST / partsInMessage ** 2));
  return measured
    .slice(0, connection.offers('BINARY') ? count : 0)
    .flatMap(({ part, encoding, size }) => (part ? [{ part, encoding, size: Number(size) }] : []));
}

/** What `measureAttachments` fetches first, which is usually all that it needs. */
export const attachmentRanges = (reader: SectionReader, parts: BodyPart[], partsInMessage: number): SectionRange[] =>
  sampleRanges(worthMeasuring(reader, parts, partsInMessage));

/** Describes attachments, with exact sizes where the server can report them cheaply. */
export async function measureAttachments(
  reader: SectionReader,
  parts: BodyPart[],
  partsInMessage: number,
): Promise<PartFacts[]> {
  const [{ connection, uid }, wanted] = [reader, worthMeasuring(reader, parts, partsInMessage)];
  // Samples come first, since BINARY.SIZE is often wrong where a message has several attachments.
  const sampled = await sampleSizes(reader, wanted);
  const others = wanted.flatMap(({ part }) => (sampled.has(part) ? [] : part));
  const sizes = new Map<string, Size>([...sampled, ...(await binarySizes(connection, uid, others))]);
  return parts.map((part) => factsOf(part, sizes.get(part.part ?? '')));
}
