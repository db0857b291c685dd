import { Duplex } from 'node:stream';
import type { Allowance } from '../../../common/allowance.js';
import { invalidRequest } from '../../../common/errors.js';
import { KiB, MiB } from '../../../common/units.js';

/** The flow-control window: the most unacknowledged bytes that either side may send. */
export const WINDOW = MiB;
export const ACK_THRESHOLD_BYTES = 64 * KiB;
// The gateway's own window when buffers are short. Above the threshold, so the client acknowledges without delay.
const SMALL_WINDOW = 2 * ACK_THRESHOLD_BYTES;
const ACK_DELAY_MS = 200;

/**
 * The gateway's end of a `lemonade.v1` stream. Sent bytes stay buffered until they are acknowledged, so a new link can
 * resend them. Emits `update` when the link has something to send.
 */
export class CountedStream extends Duplex {
  /** How many bytes the other end has acknowledged. */
  acknowledged = 0;
  #unacknowledged: Buffer[] = [];
  #written = 0;
  #pendingWrite: (() => void) | undefined;
  #hasFinished = false;
  #receivedOffset = 0;
  #peerTotal: number | undefined;
  #lastAckSent = 0;
  #ackTimer: NodeJS.Timeout | undefined;

  /** `allowance` counts the bytes that are buffered in both directions. */
  constructor(private readonly allowance?: Allowance) {
    super({ autoDestroy: false, writableHighWaterMark: 256 * KiB });
  }

  /** Counts only bytes that have been consumed, so a stalled reader applies back-pressure to the peer. */
  get received(): number {
    return this.#receivedOffset - this.readableLength;
  }

  /** The total number of bytes written, once the writable side has ended. */
  get total(): number | undefined {
    return this.#hasFinished ? this.#written : undefined;
  }

  /** The bytes from `offset` that fit in the window. `offset` must be at least `acknowledged`. */
  pendingFrom(offset: number): Buffer {
    const [start, end] = [offset - this.acknowledged, Math.min(WINDOW, this.#written - this.acknowledged)];
    const pieces: Buffer[] = [];
    // Searches backwards, because a link that keeps up needs only the last buffer.
    let position = this.#written - this.acknowledged;
    for (let index = this.#unacknowledged.length - 1; index >= 0 && position > start; index--) {
      const piece = this.#unacknowledged[index] as Buffer;
      position -= piece.length;
      if (position < end) pieces.push(piece.subarray(Math.max(0, start - position), end - position));
    }
    return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces.reverse());
  }

  acknowledge(count: number): void {
    if (!Number.isSafeInteger(count) || count > this.#written)
      throw invalidRequest('The client acknowledged more bytes than were sent.');
    if (count <= this.acknowledged) return;
    let [left, whole] = [count - this.acknowledged, 0];
    for (const { length } of this.#unacknowledged) {
      if (length > left) break;
      left -= length;
      whole++;
    }
    this.#unacknowledged = this.#unacknowledged
      .slice(whole)
      .map((piece, index) => (index === 0 ? piece.subarray(left) : piece));
    this.acknowledged = count;
    this.emit('update');
    this.#resumeWritesIfWindowOpen();
  }

  /** Accepts the peer's bytes at `offset`. Duplicates are dropped. */
  receive(bytes: Buffer, offset: number): void {
    if (offset > this.#receivedOffset)
      throw invalidRequest(`The bytes from ${this.#receivedOffset} to ${offset} are missing.`);
    if (offset + bytes.length > this.received + WINDOW)
      throw invalidRequest('More than 1 MiB was sent unacknowledged.');
    const fresh = bytes.subarray(this.#receivedOffset - offset);
    if (fresh.length === 0 || this.#receivedOffset === this.#peerTotal) return;
    this.#receivedOffset += fresh.length;
    this.push(fresh);
    this.#afterReading();
    if (this.#receivedOffset === this.#peerTotal) this.push(null);
  }

  receiveEnd(total: number): void {
    if (this.#peerTotal !== undefined) return;
    if (!Number.isSafeInteger(total) || total < this.#receivedOffset)
      throw invalidRequest('The end offset is lower than the number of bytes already sent.');
    this.#peerTotal = total;
    if (this.#receivedOffset === total) this.push(null);
  }

  override read(size?: number): Buffer | null {
    const bytes = super.read(size);
    if (bytes) this.#afterReading();
    return bytes;
  }

  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: () => void): void {
    const chunks = writes.map(({ chunk }) => chunk);
    const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    this.#unacknowledged.push(bytes);
    this.#written += bytes.length;
    this.#pendingWrite = done;
    this.emit('update');
    this.#resumeWritesIfWindowOpen();
  }

  override _final(done: () => void): void {
    this.#hasFinished = true;
    this.emit('update');
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#ackTimer);
    this.#unacknowledged = [];
    this.allowance?.resize(0);
    done(error);
  }

  #resumeWritesIfWindowOpen(): void {
    const unacknowledged = this.#written - this.acknowledged;
    const hasRoom = this.#count();
    const resume = unacknowledged < (hasRoom ? WINDOW : SMALL_WINDOW) ? this.#pendingWrite : undefined;
    if (resume) this.#pendingWrite = undefined;
    resume?.();
  }

  /** Returns whether the budget has room for more than is buffered. */
  #count(): boolean {
    if (!this.allowance || this.destroyed) return true;
    const buffered = this.#written - this.acknowledged + this.readableLength;
    this.allowance.resize(buffered);
    const hasRoom = this.allowance.tryResize(buffered + SMALL_WINDOW);
    this.allowance.resize(buffered);
    return hasRoom;
  }

  #afterReading(): void {
    this.#count();
    if (this.received - this.#lastAckSent >= ACK_THRESHOLD_BYTES) this.#sendAck();
    else this.#ackTimer ??= setTimeout(this.#sendAck, ACK_DELAY_MS).unref();
  }

  readonly #sendAck = (): void => {
    clearTimeout(this.#ackTimer);
    this.#ackTimer = undefined;
    this.#lastAckSent = this.received;
    this.emit('update');
  };
}
