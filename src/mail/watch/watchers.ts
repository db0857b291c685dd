import type { Account } from '../../accounts/accounts.js';
import { SECOND } from '../../common/units.js';
import { Watcher } from './watcher.js';

// A long poll comes back at once, and a stream soon after its link.
const LINGER = 30 * SECOND;

/** The watchers of a node: one for each set of credentials that has listeners. */
export class Watchers {
  readonly #byKey = new Map<string, { watcher: Watcher; timer?: NodeJS.Timeout }>();

  get size(): number {
    return this.#byKey.size;
  }

  /** Add a listener to it at once, and `release` it after removing that. */
  take(account: Account): Watcher {
    const known = this.#byKey.get(account.key);
    clearTimeout(known?.timer);
    if (known && !known.watcher.isStopped) return known.watcher;
    const watcher = new Watcher({ ...account, signal: undefined });
    this.#byKey.set(account.key, { watcher });
    return watcher;
  }

  release(watcher: Watcher, mayComeBack: boolean): void {
    const entry = this.#byKey.get(watcher.account.key);
    if (entry?.watcher !== watcher || watcher.hasListeners) return;
    const stop = () => {
      this.#byKey.delete(watcher.account.key);
      watcher.stop();
    };
    clearTimeout(entry.timer);
    if (mayComeBack) entry.timer = setTimeout(stop, LINGER).unref();
    else stop();
  }

  close(): void {
    for (const { watcher, timer } of this.#byKey.values()) {
      clearTimeout(timer);
      watcher.stop();
    }
    this.#byKey.clear();
  }
}
