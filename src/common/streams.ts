import { KiB } from './units.js';

/** `buffer` from node:stream/consumers goes through a Blob, which is slow and makes one more copy. */
export async function readWhole(source: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of source) chunks.push(chunk);
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** Like `readWhole` for a source of exactly `size` bytes, without holding its chunks beside the result. */
export async function readSized(source: AsyncIterable<Buffer>, size: number): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(size);
  let filled = 0;
  for await (const chunk of source) filled += chunk.copy(whole, filled);
  return whole.subarray(0, filled);
}

/** Views of `bytes`, so that whatever encodes or sends them works on little at a time. */
export function* slicesOf(bytes: Buffer, size = 256 * KiB): Generator<Buffer> {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}
