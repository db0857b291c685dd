export interface WaitLimit {
  /** How long the present wait may last without progress. */
  timeoutMs: number;
  expire(): void;
}

/**
 * Times out a wait that makes no progress. Reporting progress only reads the clock, so it is cheap enough to do for
 * every chunk of a stream.
 */
export class Watchdog {
  #lastProgress = performance.now();
  #timer: NodeJS.Timeout;

  /** `minTimeoutMs` is the least number of milliseconds that `waitLimit` will ever give. */
  constructor(
    private readonly minTimeoutMs: number,
    private readonly waitLimit: () => WaitLimit,
  ) {
    this.#timer = this.#checkIn(minTimeoutMs);
  }

  progress(): void {
    this.#lastProgress = performance.now();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #checkIn(timeoutMs: number): NodeJS.Timeout {
    return setTimeout(() => {
      const { timeoutMs: allowed, expire } = this.waitLimit();
      const left = allowed - (performance.now() - this.#lastProgress);
      if (left > 0) this.#timer = this.#checkIn(Math.ceil(Math.min(left, this.minTimeoutMs)));
      else expire();
    }, timeoutMs).unref();
  }
}
