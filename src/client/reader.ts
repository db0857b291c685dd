import { concat, KiB } from './bytes.js';
import { LemonadeError } from './errors.js';

const LF = 10;
const MAX_LINE_LENGTH = 64 * KiB * KiB;

/** Reads lines and fixed-length runs from chunks of any size. */
export class Reader {
  #unread: Uint8Array = new Uint8Array();

  constructor(private readonly nextChunk: () => Promise<Uint8Array | undefined>) {}

  /** Reads the available bytes, up to `max`. Undefined at the end of the stream. */
  async some(max = Number.POSITIVE_INFINITY): Promise<Uint8Array | undefined> {
    return (await this.#fill()) ? this.#take(max) : undefined;
  }

  /**
   * Reads a line, including its line end. Undefined at the end of the stream, where an unterminated line is dropped.
   */
  async line(): Promise<Uint8Array | undefined> {
    const pieces: Uint8Array[] = [];
    for (let length = 0; await this.#fill(); ) {
      const end = this.#unread.indexOf(LF) + 1;
      length += end || this.#unread.length;
      if (length > MAX_LINE_LENGTH) throw new LemonadeError('too_big', 'A line has more than 64 MiB.');
      pieces.push(this.#take(end || this.#unread.length));
      if (end) return concat(pieces);
    }
    return undefined;
  }

  /** The next `count` bytes, in pieces. It throws if they do not all come. */
  async *exactly(count: number): AsyncGenerator<Uint8Array> {
    for (let left = count; left > 0; ) {
      const piece = required(await this.some(left));
      left -= piece.length;
      yield piece;
    }
  }

  async whole(count: number): Promise<Uint8Array> {
    const pieces: Uint8Array[] = [];
    for await (const piece of this.exactly(count)) pieces.push(piece);
    return concat(pieces);
  }

  async #fill(): Promise<boolean> {
    while (this.#unread.length === 0) {
      const chunk = await this.nextChunk();
      if (!chunk) return false;
      this.#unread = chunk;
    }
    return true;
  }

  #take(max: number): Uint8Array {
    const taken = this.#unread.subarray(0, max);
    this.#unread = this.#unread.subarray(taken.length);
    return taken;
  }
}

export function required<Value>(value: Value | undefined): Value {
  if (value !== undefined) return value;
  throw new LemonadeError('tunnel_closed', 'The stream has ended in the middle of a command or its answer.');
}
