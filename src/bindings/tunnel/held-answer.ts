import { Writable } from 'node:stream';
import { MiB, SECOND } from '../../common/units.js';
import { OUTPUT_BUFFER_BYTES, type StreamedAnswer } from '../http/streamed-answer.js';

const MAX_HELD_BYTES = MiB;
const MAX_HOLD_MS = 10 * SECOND;
const RECHECK_MS = 250;

export interface Streaming {
  /** Whether the status and the cookie could go out now without waiting for the client. */
  isPossible(): boolean;
  /** Makes it possible, and begins. Undefined if it cannot, which must end the exchange. */
  begin(): Promise<StreamedAnswer | undefined>;
}

/** Holds an in-response answer until its status is known. One that grows large or takes long streams as 200 instead. */
export class HeldAnswer extends Writable {
  readonly #held: Buffer[] = [];
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #beginning: Promise<void> | undefined;
  #stream: StreamedAnswer | undefined;

  /** With `ignoresHoldTimeout`, only its size makes it stream. */
  constructor(
    private readonly streaming: Streaming,
    ignoresHoldTimeout: boolean,
  ) {
    super({ highWaterMark: OUTPUT_BUFFER_BYTES, autoDestroy: false });
    if (!ignoresHoldTimeout) this.#timer = setTimeout(() => this.#streamOncePossible(), MAX_HOLD_MS);
  }

  get isStreaming(): boolean {
    return this.#beginning !== undefined;
  }

  /** Call when the exchange is over. Gives the whole body, or the stream that has been given all of it. */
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
    if (this.#heldBytes > MAX_HELD_BYTES && !this.writableEnded) void this.#beginStreaming().then(done);
    else done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#timer);
    done(error);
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
