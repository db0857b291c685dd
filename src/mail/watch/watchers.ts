import { MemoryScope } from '../../accounts/memory-scope.js';
import { keyWithin } from '../../accounts/scope.js';
import { SECOND } from '../../common/units.js';
import type { MailContext } from '../context.js';
import { Watcher } from './watcher.js';

// A long poll's next request comes at once, and a dropped stream reconnects soon.
const LINGER = 30 * SECOND;

/**
 * The watchers of a node: one for each set of credentials that has listeners, and for each set of mailboxes
 * that their tokens are limited to. So a watcher never knows more than its listeners may.
 */
export class Watchers {
  readonly #byKey = new Map<string, { watcher: Watcher; timer?: NodeJS.Timeout }>();

  get size(): number {
    return this.#byKey.size;
  }

  /** The caller must add a listener at once, and call `release` after removing it. */
  take({ account, scope: own, limits, client, services }: MailContext): Watcher {
    const scope = own?.mailboxes ? own : undefined;
    const key = keyWithin(scope, account.credentialsKey);
    const known = this.#byKey.get(key);
    clearTimeout(known?.timer);
    if (known && !known.watcher.isStopped) return known.watcher;
    // Nothing is reserved in this scope: each diff has one of its own.
    const memory = new MemoryScope(services.memory, account.foldedId);
    const watcher = new Watcher(
      { account: account.snapshot(), scope, limits, memory, client, services },
      () => this.size,
    );
    this.#byKey.set(key, { watcher });
    return watcher;
  }

  release(watcher: Watcher, mayReturn: boolean): void {
    const key = keyWithin(watcher.context.scope, watcher.key);
    const entry = this.#byKey.get(key);
    if (entry?.watcher !== watcher || watcher.hasListeners) return;
    const stop = () => {
      this.#byKey.delete(key);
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
