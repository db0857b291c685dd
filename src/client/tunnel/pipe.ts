import { concat, KiB } from '../bytes.js';

export const CHUNK_BYTES = 64 * KiB;

/**
 * A byte queue addressed by stream offset. Bytes stay until they are dropped, so they can be resent after a lost link.
 */
export class Pipe {
  /** The stream offset of the first buffered byte. */
  start = 0;
  end = 0;
  isEnded = false;
  readonly #chunks: Uint8Array[] = [];

  constructor(private readonly onChange: () => void) {}

  get size(): number {
    return this.end - this.start;
  }

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.#chunks.push(bytes);
    this.end += bytes.length;
    this.onChange();
  }

  finish(): void {
    this.isEnded = true;
    this.onChange();
  }

  slice(from: number, to: number): Uint8Array {
    const pieces: Uint8Array[] = [];
    let position = this.start;
    for (const chunk of this.#chunks) {
      if (position >= to) break;
      if (position + chunk.length > from) pieces.push(chunk.subarray(Math.max(0, from - position), to - position));
      position += chunk.length;
    }
    return concat(pieces);
  }

  dropUpTo(offset: number): void {
    let whole = 0;
    for (const chunk of this.#chunks) {
      const count = Math.min(chunk.length, Math.max(0, offset - this.start));
      this.start += count;
      if (count < chunk.length) {
        this.#chunks[whole] = chunk.subarray(count);
        break;
      }
      whole++;
    }
    this.#chunks.splice(0, whole);
    this.onChange();
  }

  take(): Uint8Array {
    const bytes = this.slice(this.start, this.start + CHUNK_BYTES);
    this.dropUpTo(this.start + bytes.length);
    return bytes;
  }
}
