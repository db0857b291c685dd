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

/** Shortens a wait at random, by up to `part` of it, so that those who began together do not come back together. */
export const withJitter = (milliseconds: number, part = 1 / 2): number =>
  Math.ceil(milliseconds * (1 - part * Math.random()));

/** How long to wait before another try, after so many failures in a row. */
export const backOff = (failures: number, maxMs: number): number => withJitter(Math.min(maxMs, 100 * 2 ** failures));
