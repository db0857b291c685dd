import { MemoryScope } from '../../accounts/memory-scope.js';
import { SECOND } from '../../common/units.js';
import type { MailContext } from '../context.js';
import { Watcher } from './watcher.js';

// A long poll's next request comes at once, and a dropped stream reconnects soon.
const LINGER = 30 * SECOND;

/** The watchers of a node: one for each set of credentials that has listeners. */
export class Watchers {
  readonly #byKey = new Map<string, { watcher: Watcher; timer?: NodeJS.Timeout }>();

  get size(): number {
    return this.#byKey.size;
  }

  /** The caller must add a listener at once, and call `release` after removing it. */
  take({ account, limits, client, services }: MailContext): Watcher {
    const known = this.#byKey.get(account.credentialsKey);
    clearTimeout(known?.timer);
    if (known && !known.watcher.isStopped) return known.watcher;
    // Nothing is reserved in this scope: each diff has one of its own.
    const memory = new MemoryScope(services.memory, account.foldedId);
    const watcher = new Watcher({ account: account.snapshot(), limits, memory, client, services }, () => this.size);
    this.#byKey.set(account.credentialsKey, { watcher });
    return watcher;
  }

  release(watcher: Watcher, mayReturn: boolean): void {
    const entry = this.#byKey.get(watcher.key);
    if (entry?.watcher !== watcher || watcher.hasListeners) return;
    const stop = () => {
      this.#byKey.delete(watcher.key);
      watcher.stop();
    };
    clearTimeout(entry.timer);
    if (mayReturn) entry.timer = setTimeout(stop, LINGER).unref();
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
