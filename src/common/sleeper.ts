/** A sleep that can be cut short. A `wakeUp` between sleeps ends the next sleep at once. */
export class Sleeper {
  #wake: (() => void) | undefined;
  #isWoken = false;

  readonly wakeUp = (): void => {
    this.#isWoken = true;
    this.#wake?.();
  };

  sleep(milliseconds: number): Promise<void> {
    this.#wake?.();
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#wake?.(), milliseconds).unref();
      this.#wake = () => {
        clearTimeout(timer);
        this.#wake = undefined;
        this.#isWoken = false;
        resolve();
      };
      if (this.#isWoken) this.#wake();
    });
  }
}

/** How long to wait before another try, after so many failures in a row. */
export const backOff = (failures: number, maxMs: number): number => Math.min(maxMs, 100 * 2 ** failures);
