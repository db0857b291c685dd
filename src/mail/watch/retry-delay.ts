import { GatewayError } from '../../common/errors.js';
import { HOUR, SECOND } from '../../common/units.js';
import { Throttled } from '../../upstream/refusals.js';

/** The time for which errors have asked not to try again. */
export class RetryDelay {
  #until = 0;

  get leftMs(): number {
    return Math.max(0, Math.ceil(this.#until - performance.now()));
  }

  /** By `performance.now`. Undefined when there is no pause. */
  get endsAt(): number | undefined {
    return this.leftMs > 0 ? this.#until : undefined;
  }

  /** Returns whether the error asks for a pause. */
  extendFor(error: unknown): boolean {
    const seconds = error instanceof GatewayError ? error.facts.retryAfterSeconds : undefined;
    if (!seconds) return false;
    const pauseMs = (error instanceof Throttled && error.pauseMs) || seconds * SECOND;
    this.#until = Math.max(this.#until, performance.now() + Math.min(pauseMs, 24 * HOUR));
    return true;
  }
}
