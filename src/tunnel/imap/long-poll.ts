import { PassThrough, Writable } from 'node:stream';
import { SECOND } from '../../common/units.js';
import { Framer } from '../../imap/wire/framer.js';

const TAG = 'wait';
// For a server without IDLE.
const NOOP_INTERVAL = 2 * SECOND;
// Untagged OK responses that carry no update, such as "Still here".
const KEEPALIVE = /^\* +OK(?! +\[(?!INPROGRESS))/i;

/** A turn in which the gateway runs IDLE itself, and passes on only the mailbox updates. */
export class LongPoll extends Writable {
  readonly input = new PassThrough();
  readonly #framer: Framer;
  readonly #deadline: NodeJS.Timeout;
  #nextNoop: NodeJS.Timeout | undefined;
  #hasUpdates = false;
  #usesNoop = false;

  constructor(
    private readonly answer: Writable,
    timeoutMs: number,
    maxLineBytes: number,
  ) {
    super();
    this.#framer = new Framer('responses', maxLineBytes);
    this.#deadline = setTimeout(this.stop, timeoutMs);
    this.input.write(`${TAG} IDLE\r\n`);
    answer.once('close', () => this.#handleClientGone());
  }

  readonly stop = (): void => {
    clearTimeout(this.#deadline);
    clearTimeout(this.#nextNoop);
    this.input.end();
  };

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    const updates: Buffer[] = [];
    this.#framer.push(chunk);
    for (let frame = this.#framer.next(); frame; frame = this.#framer.next()) {
      const start = frame.type === 'line' && frame.first ? frame.bytes.toString('latin1', 0, 32) : '';
      if (start.startsWith(TAG)) this.#afterCommand(start);
      else if (!start.startsWith('+') && !KEEPALIVE.test(start)) updates.push(frame.bytes);
    }
    if (updates.length > 0) {
      this.#hasUpdates = true;
      this.stop();
    }
    if (this.answer.destroyed) this.#handleClientGone();
    if (updates.length === 0 || this.answer.destroyed || this.answer.write(Buffer.concat(updates))) done();
    else this.answer.once('drain', done);
  }

  #afterCommand(completion: string): void {
    const delay = this.#usesNoop || /^\S+ OK/i.test(completion) ? NOOP_INTERVAL : 0;
    this.#usesNoop = true;
    if (!this.input.writableEnded) this.#nextNoop = setTimeout(() => this.input.write(`${TAG} NOOP\r\n`), delay);
  }

  /** A dropped poll closes the tunnel only if updates were lost with it. */
  #handleClientGone(): void {
    this.stop();
    if (this.#hasUpdates) this.destroy();
  }
}
