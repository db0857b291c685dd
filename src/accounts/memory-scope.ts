import type { CancelSignal } from '../common/cancel-signal.js';
import { GatewayError } from '../common/errors.js';
import type { MemoryBudget, Reservation } from './memory-budget.js';

/** Thrown by `require`. `acquire` catches it, frees the connection, waits for the memory and runs the step again. */
export class MemoryNeeded extends GatewayError {
  constructor(
    { code, message, facts }: GatewayError,
    readonly wait: () => Promise<void>,
  ) {
    super(code, message, facts);
  }
}

/** The memory of one request. Only its first reservation waits, since waiting while holding memory could deadlock. */
export class MemoryScope {
  readonly #held = new Set<Reservation>();
  #required = 0;
  #isClosed = false;

  constructor(
    private readonly budget: MemoryBudget,
    private readonly owner: string,
    private readonly signal?: CancelSignal,
  ) {}

  /** Reserve the largest amount first, and never while holding a pooled connection. It lasts until `close` at most. */
  async reserve(bytes: number): Promise<Reservation> {
    const { budget, owner } = this;
    return this.#keep(
      this.#held.size > 0 ? budget.overdraw(owner, bytes) : await budget.reserve(owner, bytes, this.signal),
    );
  }

  /** For work that can be done in smaller pieces. Where the request may not wait, it gets only `least`. */
  async reserveUpTo(bytes: number, least: number): Promise<{ reservation: Reservation; bytes: number }> {
    const granted = this.budget.tryReserve(this.owner, bytes);
    if (granted) return { reservation: this.#keep(granted), bytes };
    const size = this.#held.size > 0 ? Math.min(bytes, least) : bytes;
    return { reservation: await this.reserve(size), bytes: size };
  }

  /** For a repeatable step that holds a connection: the request needs this much working memory until it ends. */
  require(bytes: number): void {
    const [more, { budget, owner }] = [bytes - this.#required, this];
    if (more <= 0) return;
    const granted = this.#held.size > 0 ? budget.overdraw(owner, more) : budget.tryReserve(owner, more);
    if (!granted) {
      throw new MemoryNeeded(budget.refusal(owner, more), async () => {
        await this.reserve(more);
        this.#required = bytes;
      });
    }
    this.#keep(granted);
    this.#required = bytes;
  }

  close(): void {
    this.#isClosed = true;
    for (const reservation of this.#held) reservation.release();
    this.#held.clear();
  }

  #keep(reservation: Reservation): Reservation {
    if (this.#isClosed) reservation.release();
    else this.#held.add(reservation);
    const release = () => {
      this.#held.delete(reservation);
      reservation.release();
    };
    return { tryResize: reservation.tryResize, release };
  }
}
