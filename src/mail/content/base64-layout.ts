import { KiB } from '../../common/units.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import { fetchOne, type OpenMailbox } from '../open-mailbox.js';
import type { Base64Layout } from './known-layouts.js';
import type { ByteRange } from './section.js';

const HEAD_BYTES = 64 * KiB;
const TAIL_BYTES = KiB;
const SAMPLES = 16;
const ALPHABET = '[A-Za-z0-9+/]';

/**
 * Samples a large part, since no server reports its line length. One line of another length shifts all that follow,
 * so it shows in the later samples. Undefined unless all of them fit.
 */
export async function findBase64Layout(
  mailbox: OpenMailbox,
  uid: number,
  part: string,
  size: number,
): Promise<Base64Layout | undefined> {
  async function read(ranges: { start: number; length: number }[]): Promise<string[]> {
    const items = await fetchOne(
      mailbox,
      uid,
      ranges.map(({ start, length }) => `BODY.PEEK[${part}]<${start}.${length}>`).join(' '),
    );
    return ranges.map(({ start }) => sectionOf(items, part, start) ?? '');
  }

  const [head = ''] = await read([{ start: 0, length: HEAD_BYTES }]);
  // Without line ends, each group of four counts as a line.
  const [, firstLine = 'AAAA', lineEnd = ''] = /^([^\r\n]{1,998})(\r?\n)/.exec(head) ?? [];
  if (firstLine.length % 4 !== 0) return undefined;
  const stride = firstLine.length + lineEnd.length;
  const decodedPerLine = (firstLine.length / 4) * 3;
  const lineAt = (offset: number) => offset - (offset % stride);
  const fullLine = `${ALPHABET}{${firstLine.length}}${lineEnd}`;
  const fullLines = new RegExp(`^(?:${fullLine})+$`);
  if (!fullLines.test(head.slice(0, lineAt(head.length)))) return undefined;

  const tailStart = lineAt(size - TAIL_BYTES);
  const starts = Array.from({ length: SAMPLES }, (_, index) =>
    lineAt(Math.floor((tailStart * (index + 1)) / (SAMPLES + 1))),
  );
  const samples = await read([
    ...starts.map((start) => ({ start, length: 2 * stride })),
    // It asks for more than there should be, in case the server's size is an estimate.
    { start: tailStart, length: size - tailStart + 1 },
  ]);
  const tail = samples.pop() ?? '';
  const lastLines = new RegExp(`^(?:${fullLine})*${ALPHABET}{0,${firstLine.length}}={0,2}[\\r\\n]*$`);
  const fits = tailStart + tail.length === size && lastLines.test(tail);
  if (!fits || !samples.every((sample) => fullLines.test(sample))) return undefined;

  const decodedTail = decodeTransfer(Buffer.from(tail, 'latin1'), 'base64');
  return { decodedSize: (tailStart / stride) * decodedPerLine + decodedTail.length, stride, decodedPerLine };
}

/** The whole lines that hold a decoded range, and how many decoded bytes to skip at their start. */
export function locate(
  { stride, decodedPerLine }: Base64Layout,
  range: ByteRange,
): { lines: ByteRange; skipped: number } {
  const [start, length] = [Number(range.start), Number(range.length)];
  const [first, end] = [Math.floor(start / decodedPerLine), Math.ceil((start + length) / decodedPerLine)];
  return {
    lines: { start: BigInt(first * stride), length: BigInt((end - first) * stride) },
    skipped: start % decodedPerLine,
  };
}
