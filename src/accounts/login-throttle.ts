import { Counts } from '../common/counts.js';
import { Monitor } from '../common/monitor.js';
import { MINUTE, SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';
import { clientGroup } from './client-address.js';
import { foldUser } from './identity.js';

interface Budget {
  key: string;
  limit: 'maxUserFailures' | 'maxAddressFailures';
}

/**
 * Limits failed logins, across all nodes. The mail server cannot, as it sees only the gateway's address.
 * Attempts that are still running count too, or a burst would pass the limit; further attempts wait for their results.
 */
export class LoginThrottle {
  readonly #running = new Counts();
  readonly #waiting = new Counts();
  readonly #monitor = new Monitor();

  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly limits: Limits,
  ) {}

  /** Call `end` once. `failed` counts the attempt against the user and the address. */
  async begin(address: string, user: string): Promise<{ end(failed: boolean): Promise<void> }> {
    const group = clientGroup(address);
    const budgets: Budget[] = [
      { key: `failures:${this.sealer.fingerprint(group, foldUser(user))}`, limit: 'maxUserFailures' },
      { key: `failures:${this.sealer.fingerprint(group)}`, limit: 'maxAddressFailures' },
    ];
    await this.#enter(group, budgets);
    return {
      end: async (failed) => {
        try {
          if (failed) await Promise.all(budgets.map(({ key }) => this.store.increment(key, MINUTE)));
        } finally {
          for (const { key } of budgets) this.#running.add(key, -1);
          this.#monitor.notify();
        }
      },
    };
  }

  /** Whether this address has lately tried other credentials for the user, among those that were passed here. */
  async isFurtherGuess(address: string, user: string, credentialsKey: string): Promise<boolean> {
    const key = `guess:${this.sealer.fingerprint(clientGroup(address), foldUser(user))}`;
    const guess = this.sealer.fingerprint(key, credentialsKey);
    return !(await this.store.swap(key, undefined, guess, MINUTE)) && (await this.store.get(key)) !== guess;
  }

  async #enter(group: string, budgets: Budget[]): Promise<void> {
    const { limits } = this;
    const deadline = Date.now() + limits.loginTimeout;
    const tooMany = (key: keyof Limits) =>
      limitError('too_many_requests', 'Too many logins from this address are waiting', limits, key, 1);
    if (this.#waiting.of(group) >= limits.maxQueuedRequests) throw tooMany('maxQueuedRequests');

    this.#waiting.add(group, 1);
    try {
      for (;;) {
        const allowances = await Promise.all(budgets.map((budget) => this.#allowance(budget)));
        const hasRoom = () => allowances.every(({ key, left }) => this.#running.of(key) < left);
        if (hasRoom()) break;
        // Every running attempt has time-outs of its own, so this wait ends.
        await this.#monitor.until(hasRoom);
        if (Date.now() > deadline) throw tooMany('loginTimeout');
      }
      for (const { key } of budgets) this.#running.add(key, 1);
    } finally {
      this.#waiting.add(group, -1);
    }
  }

  async #allowance({ key, limit }: Budget): Promise<{ key: string; left: number }> {
    const { count, resetsIn } = await this.store.count(key);
    const left = this.limits[limit] - count;
    if (left > 0) return { key, left };
    const retryAfter = Math.max(1, Math.ceil(resetsIn / SECOND));
    throw limitError('too_many_failed_logins', 'Too many logins failed in a minute', this.limits, limit, retryAfter);
  }
}
