import type { Reservation } from '../../accounts/memory-budget.js';
import type { MemoryScope } from '../../accounts/memory-scope.js';
import { GatewayError } from '../../common/errors.js';
import { KiB, MiB } from '../../common/units.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';

// Sizes are those of the server's responses. A summary is held as JSON, joined with the others, and as bytes.
const MEMORY_PER_BYTE = 4;
const USUAL_MESSAGE_BYTES = 600;
const MAX_BATCH_BYTES = 4 * MiB;
const MIN_MEMORY = 256 * KiB;

/** Never reaches a client: the messages are fetched again in smaller batches. */
export class BatchTooLarge extends GatewayError {
  constructor() {
    super('too_big', 'The summaries are too large to be fetched together.');
  }
}

/** Keeps one batch of summaries within its memory. Their size is known only as they arrive, and may be any. */
export class BatchMeter {
  #bytes = 0;
  #seen = 0;
  #isFull = false;

  private constructor(
    /** How many messages the batch should have. */
    readonly count: number,
    private readonly reservation: Reservation,
    private reserved: number,
  ) {}

  /** Makes room for up to `wanted` messages, which are likely to have the size of those in the `previous` batch. */
  static async reserve(memory: MemoryScope, wanted: number, previous?: BatchMeter): Promise<BatchMeter> {
    const each = previous && previous.#seen > 0 ? previous.#bytes / previous.#seen : USUAL_MESSAGE_BYTES;
    const limit = Math.min(wanted, previous?.isFull ? previous.count / 2 : wanted, MAX_BATCH_BYTES / 2 / each);
    const memoryEach = Math.ceil(each * MEMORY_PER_BYTE);
    const { reservation, bytes } = await memory.reserveUpTo(Math.ceil(limit) * memoryEach, MIN_MEMORY);
    return new BatchMeter(Math.max(1, Math.floor(bytes / memoryEach)), reservation, bytes);
  }

  get isFull(): boolean {
    return this.#isFull;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** False if the message must be dropped. A batch of one message always fits. */
  admit({ sources }: FetchedItems, connection: ImapConnection): boolean {
    for (const { length } of sources) this.#bytes += length;
    this.#seen++;
    this.#isFull ||= !this.#grow() && this.count > 1;
    // Beyond this, a new login costs less than reading the rest of the answer.
    if (this.#isFull && this.#bytes > 2 * MAX_BATCH_BYTES) connection.destroy(new BatchTooLarge());
    return !this.#isFull;
  }

  /** Call when the FETCH has ended. */
  check(): void {
    if (this.#isFull) throw new BatchTooLarge();
  }

  release(): void {
    this.reservation.release();
  }

  #grow(): boolean {
    const needed = this.#bytes * MEMORY_PER_BYTE;
    if (this.#bytes > MAX_BATCH_BYTES) return false;
    if (needed <= this.reserved) return true;
    const wanted = Math.ceil(needed * 1.25);
    if (!this.reservation.tryResize(wanted)) return false;
    this.reserved = wanted;
    return true;
  }
}
