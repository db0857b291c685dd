import { clientVanished } from './errors.js';
import { Listeners, type Unsubscribe } from './listeners.js';

/** Tells that the client has disconnected. An AbortSignal would do, but making one costs a tenth of a small request. */
export class CancelSignal {
  #isCancelled = false;
  readonly #listeners = new Listeners();

  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  cancel(): void {
    if (this.#isCancelled) return;
    this.#isCancelled = true;
    this.#listeners.emit();
  }

  throwIfCancelled(): void {
    if (this.#isCancelled) throw clientVanished();
  }

  onCancel(listener: () => void): Unsubscribe {
    return this.#listeners.add(listener);
  }
}
