import { KiB } from '../../common/units.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import type { SectionRange, SectionReader } from './section-reader.js';

export interface EncodedPart {
  part: string;
  encoding: string;
  size: number;
}

const HEAD_BYTES = 256;
const TAIL_BYTES = 512;
const MAX_WHOLE_BYTES = 64 * KiB;

const decodedLength = (bytes: string, encoding: string): number =>
  decodeTransfer(Buffer.from(bytes, 'latin1'), encoding).length;

/** A line of another length would shift the last lines, so the size is undefined unless they begin where expected. */
function base64Size(head: string, tail: string, size: number): number | undefined {
  const [, line, lineEnd] = /^([A-Za-z0-9+/]+)(\r?\n)/.exec(head) ?? [];
  if (!line || !lineEnd || line.length % 4 !== 0 || tail.length !== TAIL_BYTES) return undefined;
  const stride = line.length + lineEnd.length;
  const linesBefore = Math.floor((size - TAIL_BYTES) / stride) + 1;
  const start = linesBefore * stride - (size - TAIL_BYTES);
  const lastLines = new RegExp(`^\\n(?:[A-Za-z0-9+/]{${line.length}}${lineEnd})*[A-Za-z0-9+/]*={0,2}[\\r\\n]*$`);
  if (!lastLines.test(tail.slice(start - 1))) return undefined;
  return (linesBefore * line.length * 3) / 4 + decodedLength(tail.slice(start), 'base64');
}

/** Of base64 the first and last lines, and of small parts all. A part that is too large for either is left out. */
function samplesOf(parts: EncodedPart[]): (EncodedPart & { head: SectionRange; tail?: SectionRange })[] {
  let left = MAX_WHOLE_BYTES;
  return parts.flatMap((each) => {
    const { part: section, encoding, size } = each;
    // The last range asks for a byte more than there should be, in case the server's size is an estimate.
    if (encoding === 'base64' && size > HEAD_BYTES + TAIL_BYTES) {
      const tail = { section, start: size - TAIL_BYTES, length: TAIL_BYTES + 1 };
      return [{ ...each, head: { section, start: 0, length: HEAD_BYTES }, tail }];
    }
    if (size > left) return [];
    left -= size;
    return [{ ...each, head: { section, start: 0, length: size + 1 } }];
  });
}

/** What `sampleSizes` fetches. */
export const sampleRanges = (parts: EncodedPart[]): SectionRange[] =>
  samplesOf(parts).flatMap(({ head, tail }) => (tail ? [head, tail] : [head]));

/** Works out decoded sizes from few bytes. */
export async function sampleSizes(reader: SectionReader, parts: EncodedPart[]): Promise<Map<string, number>> {
  await reader.fetch([], sampleRanges(parts));
  const sizes = new Map<string, number>();
  for (const { part, encoding, size, head, tail } of samplesOf(parts)) {
    const start = reader.bytesOf(head) ?? '';
    if (!tail && start.length === size) sizes.set(part, decodedLength(start, encoding));
    const exact = tail && base64Size(start, reader.bytesOf(tail) ?? '', size);
    if (exact !== undefined) sizes.set(part, exact);
  }
  return sizes;
}
