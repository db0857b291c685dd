import { inChunks } from '../../common/lists.js';
import { KiB } from '../../common/units.js';
import { fetchIfPossible } from '../../imap/commands/binary.js';
import { maxCommandLength } from '../../imap/commands/message-limit.js';
import type { ImapConnection } from '../../imap/connection.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';

export interface EncodedPart {
  part: string;
  encoding: string;
  size: number;
}

const HEAD_BYTES = 256;
const TAIL_BYTES = 512;
const MAX_WHOLE_BYTES = 64 * KiB;
// The most that the items of one part add to a command, beside its number.
const ITEMS_LENGTH = 50;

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

/** Works out decoded sizes from few bytes: of base64 from its first and last lines, and of small parts from all. */
export async function sampleSizes(
  connection: ImapConnection,
  uid: number,
  parts: EncodedPart[],
): Promise<Map<string, number>> {
  let left = MAX_WHOLE_BYTES;
  const samples = parts.flatMap((each) => {
    const isWhole = each.encoding !== 'base64' || each.size <= HEAD_BYTES + TAIL_BYTES;
    if (isWhole && each.size > left) return [];
    if (isWhole) left -= each.size;
    // The tail asks for a byte more than there should be, in case the server's size is an estimate.
    const ranges = isWhole
      ? [`0.${each.size + 1}`]
      : [`0.${HEAD_BYTES}`, `${each.size - TAIL_BYTES}.${TAIL_BYTES + 1}`];
    return [{ ...each, isWhole, items: ranges.map((range) => `BODY.PEEK[${each.part}]<${range}>`) }];
  });
  const longest = ITEMS_LENGTH + 2 * Math.max(0, ...parts.map(({ part }) => part.length));
  const perCommand = Math.max(1, Math.min(samples.length, Math.floor(maxCommandLength(connection) / longest) - 1));
  const sizes = new Map<string, number>();
  for (const some of inChunks(samples, perCommand)) {
    const wanted = some.flatMap(({ items }) => items);
    const fetched = await fetchIfPossible(connection, uid, wanted);
    for (const { part, encoding, size, isWhole } of some) {
      const head = sectionOf(fetched, part) ?? '';
      if (isWhole && head.length === size) sizes.set(part, decodedLength(head, encoding));
      const exact = isWhole ? undefined : base64Size(head, sectionOf(fetched, part, size - TAIL_BYTES) ?? '', size);
      if (exact !== undefined) sizes.set(part, exact);
    }
  }
  return sizes;
}
