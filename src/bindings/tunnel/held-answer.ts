import { Writable } from 'node:stream';
import type { Allowance } from '../../common/allowance.js';
import { KiB, MiB, SECOND } from '../../common/units.js';
import { OUTPUT_BUFFER_BYTES, type StreamedAnswer } from '../http/streamed-answer.js';

const MAX_HELD_BYTES = MiB;
// An answer of this size is held even when its account's buffers are full.
const ALWAYS_HELD_BYTES = 64 * KiB;
const MAX_HOLD_MS = 10 * SECOND;
const RECHECK_MS = 250;

export interface Streaming {
  /** Whether the status and cookie could be sent now, without waiting for the upload or a login. */
  isPossible(): boolean;
  /** Completes the upload and starts streaming. Returns undefined on failure, after which the exchange must end. */
  begin(): Promise<StreamedAnswer | undefined>;
}

/** Buffers an in-response body until its status is known. A large or slow response is streamed as 200 instead. */
export class HeldAnswer extends Writable {
  readonly #held: Buffer[] = [];
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #beginning: Promise<void> | undefined;
  #stream: StreamedAnswer | undefined;

  /** With `ignoresHoldTimeout`, only its size starts streaming. The caller resets `allowance` afterwards. */
  constructor(
    private readonly streaming: Streaming,
    private readonly allowance: Allowance,
    ignoresHoldTimeout: boolean,
  ) {
    super({ highWaterMark: OUTPUT_BUFFER_BYTES, autoDestroy: false });
    if (!ignoresHoldTimeout) this.#timer = setTimeout(() => this.#streamOncePossible(), MAX_HOLD_MS);
  }

  get isStreaming(): boolean {
    return this.#beginning !== undefined;
  }

  /** Call when the exchange is over. Returns the buffered body, or the stream to which all of it was written. */
  async settle(): Promise<Buffer | StreamedAnswer> {
    clearTimeout(this.#timer);
    await new Promise((resolve) => this.end(resolve));
    await this.#beginning;
    return this.#stream ?? Buffer.concat(this.#held);
  }

  override _writev(writes: { chunk: Buffer }[], done: () => void): void {
    const chunks = writes.map(({ chunk }) => chunk);
    if (this.#stream) {
      this.#stream.write(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks), () => done());
      return;
    }
    for (const chunk of chunks) {
      this.#held.push(chunk);
      this.#heldBytes += chunk.length;
    }
    if (!this.#mayHold() && !this.writableEnded) void this.#beginStreaming().then(done);
    else done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#timer);
    done(error);
  }

  #mayHold(): boolean {
    const size = this.#heldBytes;
    return size <= ALWAYS_HELD_BYTES || (size <= MAX_HELD_BYTES && this.allowance.tryResize(size));
  }

  #streamOncePossible(): void {
    if (this.streaming.isPossible()) void this.#beginStreaming();
    else this.#timer = setTimeout(() => this.#streamOncePossible(), RECHECK_MS);
  }

  #beginStreaming(): Promise<void> {
    clearTimeout(this.#timer);
    this.#beginning ??= this.streaming.begin().then((stream) => {
      this.#stream = stream;
      stream?.write(Buffer.concat(this.#held.splice(0)));
    });
    return this.#beginning;
  }
}
