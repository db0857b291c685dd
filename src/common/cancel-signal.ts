import { clientVanished } from './errors.js';

/** Tells that whoever asked has gone away. An AbortSignal would do, but making one costs a tenth of a small request. */
export class CancelSignal {
  #isCancelled = false;
  #listeners: (() => void)[] = [];

  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  cancel(): void {
    this.#isCancelled = true;
    for (const listener of this.#listeners.splice(0)) listener();
  }

  throwIfCancelled(): void {
    if (this.#isCancelled) throw clientVanished();
  }

  /** Gives the function that stops listening. */
  listen(listener: () => void): () => void {
    this.#listeners.push(listener);
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
    };
  }
}
