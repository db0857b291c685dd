import { KiB } from '../common/units.js';

const CHUNK_BYTES = 256 * KiB;
const CR = 0x0d;
const LF = 0x0a;
const BYTE_ORDER_MARK = Buffer.from('\uFEFF');

export const byteOrderMarkLength = (head: Buffer): number =>
  head.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;

/** Whether more bytes are needed to tell if `head` starts with a byte-order mark. */
export const mayBecomeByteOrderMark = (head: Buffer): boolean =>
  head.length < BYTE_ORDER_MARK.length && head.equals(BYTE_ORDER_MARK.subarray(0, head.length));

export const declaresBinaryPart = (head: Buffer): boolean =>
  /^Content-Transfer-Encoding:\s*binary/im.test(head.toString('latin1'));

/** In a message with CRLF that has a binary part, a bare LF may be content. */
export function hasBareLineFeeds(head: Buffer): boolean {
  const text = head.toString('latin1');
  return declaresBinaryPart(head) ? /^[^\r\n]*\n/.test(text) : /(?<!\r)\n/.test(text);
}

/** As the classic Mac OS saved text. */
export const hasOnlyCarriageReturns = (head: Buffer): boolean => head.includes(CR) && !head.includes(LF);

/**
 * Returns UTF-8 with CRLF line ends. It works in chunks, as one `replace` over millions of lines would fill the heap.
 */
export function toCrlf(text: string, lineEnd = /\r?\n/g): Buffer {
  const bytes = Buffer.from(text);
  const pieces: Buffer[] = [];
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    end = start + CHUNK_BYTES + (bytes[start + CHUNK_BYTES - 1] === CR && bytes[start + CHUNK_BYTES] === LF ? 1 : 0);
    pieces.push(Buffer.from(bytes.toString('latin1', start, end).replace(lineEnd, '\r\n'), 'latin1'));
  }
  return Buffer.concat(pieces);
}

export async function* withLineFeeds(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of source) yield Buffer.from(chunk.toString('latin1').replaceAll('\r', '\n'), 'latin1');
}

export async function* withCrlf(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let endedInCr = false;
  for await (const chunk of source) {
    if (chunk.length === 0) continue;
    const kept = endedInCr && chunk[0] === LF ? 1 : 0;
    const text = chunk.toString('latin1');
    endedInCr = chunk.at(-1) === CR;
    yield Buffer.from(text.slice(0, kept) + text.slice(kept).replace(/\r?\n/g, '\r\n'), 'latin1');
  }
}
