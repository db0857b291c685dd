import { Counts } from '../common/counts.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { clientGroup } from './client-address.js';

const RETRY_AFTER_SECONDS = 5;

/** Both methods may be called more than once. */
export interface Permit {
  markLoggedIn(): void;
  release(): void;
}

/** Bounds the sessions and streams of a node, and those of one address that have not logged in. */
export class SessionLimiter {
  #taken = 0;
  readonly #pending = new Counts();

  constructor(private readonly limits: Limits) {}

  get taken(): number {
    return this.#taken;
  }

  /** Give the client's address if it has yet to log in. */
  take(pendingAddress?: string): Permit {
    const { limits } = this;
    let group = pendingAddress === undefined ? undefined : clientGroup(pendingAddress);
    if (this.#taken >= limits.maxSessions) {
      throw limitError('too_many_sessions', 'This node is full', limits, 'maxSessions', RETRY_AFTER_SECONDS);
    }
    if (group !== undefined && this.#pending.of(group) >= limits.maxPendingLogins) {
      const what = 'Too many sessions from this address have not logged in';
      throw limitError('too_many_requests', what, limits, 'maxPendingLogins', RETRY_AFTER_SECONDS);
    }

    let isHeld = true;
    this.#taken++;
    if (group !== undefined) this.#pending.add(group, 1);
    const markLoggedIn = () => {
      if (group !== undefined) this.#pending.add(group, -1);
      group = undefined;
    };
    const release = () => {
      markLoggedIn();
      if (isHeld) this.#taken--;
      isHeld = false;
    };
    return { markLoggedIn, release };
  }
}
