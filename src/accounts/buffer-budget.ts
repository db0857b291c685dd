import type { Allowance, BufferShare } from '../common/allowance.js';
import { Ledger } from '../common/ledger.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';

// Buffers get this much of the memory limits again.
const MEMORY_FRACTION = 1 / 4;
const RETRY_AFTER_SECONDS = 10;

/**
 * Bounds the sum of spool files, and of the buffers that have a fallback: a spool goes to disk, an answer is streamed,
 * a window shrinks. A slow client can hold these for minutes, so they are apart from `MemoryBudget`, where work waits.
 */
export class BufferBudget {
  readonly #memory: Ledger;
  readonly #disk: Ledger;

  constructor(private readonly limits: Limits) {
    this.#memory = new Ledger(limits.maxMemory * MEMORY_FRACTION, limits.maxAccountMemory * MEMORY_FRACTION);
    this.#disk = new Ledger(limits.maxSpool, limits.maxAccountSpool);
  }

  get usage(): { memory: number; disk: number } {
    return { memory: this.#memory.used, disk: this.#disk.used };
  }

  /** `owner` is an account's `foldedId`, or before login a client's address. */
  shareOf(owner: string): BufferShare {
    return { inMemory: () => this.#inMemory(owner), onDisk: () => this.#onDisk(owner) };
  }

  #inMemory(owner: string): Allowance {
    let size = 0;
    const resize = (bytes: number) => {
      this.#memory.add(owner, bytes - size);
      size = bytes;
    };
    const tryResize = (bytes: number) => {
      const fits = !this.#memory.exceededBy(owner, bytes - size);
      if (fits) resize(bytes);
      return fits;
    };
    return { resize, tryResize };
  }

  #onDisk(owner: string): Pick<Allowance, 'resize'> {
    const { limits } = this;
    let size = 0;
    const resize = (bytes: number) => {
      const exceeded = this.#disk.exceededBy(owner, bytes - size);
      if (exceeded === 'owner') {
        const what = "This account's uploads fill its share of temporary files";
        throw limitError('too_many_requests', what, limits, 'maxAccountSpool', RETRY_AFTER_SECONDS);
      }
      if (exceeded)
        throw limitError(
          'overloaded',
          "Uploads fill this node's temporary files",
          limits,
          'maxSpool',
          RETRY_AFTER_SECONDS,
        );
      this.#disk.add(owner, bytes - size);
      size = bytes;
    };
    return { resize };
  }
}
