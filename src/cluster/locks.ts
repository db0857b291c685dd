import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Background } from '../common/background.js';
import { GatewayError, hasCode, isInDoubt } from '../common/errors.js';
import { KeyedSemaphore, type QueueLimits } from '../common/semaphore.js';
import { sha256Text } from '../common/sha256.js';
import { withJitter } from '../common/sleeper.js';
import { formatRecord } from '../store/records.js';
import type { KeyValueStore } from '../store/store.js';

export interface HeldLock {
  /** Throws if the lock may have expired. Call before each step that needs it. */
  check(): void;
}

export interface LockOptions {
  queue: QueueLimits;
  /** While the store is unreachable, lock on this node alone instead of failing. */
  isBestEffort?: boolean;
}

interface StoreLock extends HeldLock {
  release(): Promise<void>;
}

const MAX_POLL_MS = 200;
const LOCAL_ONLY: StoreLock = { check() {}, async release() {} };

/** Mutual exclusion across nodes. A node's own requests queue in memory, and only the first competes in the store. */
export class Locks {
  readonly #local = new KeyedSemaphore(1);

  /** A dead node's locks expire after `leaseMs`. */
  constructor(
    private readonly store: KeyValueStore,
    private readonly leaseMs: number,
    private readonly background: Background,
  ) {}

  async run<Result>(name: string, options: LockOptions, work: (lock: HeldLock) => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + options.queue.timeoutMs;
    const releaseLocal = await this.#local.acquire(name, options.queue);
    let lock = LOCAL_ONLY;
    const release = () => lock.release().finally(releaseLocal);
    try {
      if (this.store.isShared) lock = await this.#acquire(`lock:${sha256Text(name)}`, options, deadline);
      const result = await work(lock);
      await release();
      return result;
    } catch (error) {
      // A mail server finishes a command whose connection was cut, so the next holder must not start at once.
      if (isInDoubt(error)) setTimeout(release, this.leaseMs).unref();
      else await release();
      throw error;
    }
  }

  async #acquire(key: string, { queue, isBestEffort }: LockOptions, deadline: number): Promise<StoreLock> {
    const value = formatRecord({ id: randomUUID() });
    try {
      for (let pause = 10; ; pause = Math.min(2 * pause, MAX_POLL_MS)) {
        const askedAt = performance.now();
        if (await this.store.swap(key, undefined, value, this.leaseMs)) return this.#hold(key, value, askedAt);
        if (performance.now() > deadline) throw queue.refusal('late');
        await sleep(withJitter(pause));
      }
    } catch (error) {
      if (isBestEffort && hasCode(error, 'directory_unavailable')) return LOCAL_ONLY;
      throw error;
    }
  }

  #hold(key: string, value: string, acquiredAt: number): StoreLock {
    const { store, leaseMs, background } = this;
    let renewedAt = acquiredAt;
    async function renew(): Promise<void> {
      const askedAt = performance.now();
      renewedAt = (await store.swap(key, value, value, leaseMs)) ? askedAt : Number.NEGATIVE_INFINITY;
    }
    const timer = setInterval(() => background.run('renew-lock', renew()), leaseMs / 4).unref();
    return {
      check() {
        if (performance.now() - renewedAt < leaseMs) return;
        throw new GatewayError('directory_unavailable', 'A lock in Redis has expired.', { retryAfterSeconds: 1 });
      },
      release() {
        clearInterval(timer);
        return store.discard(key, value).catch(background.reporter('release-lock'));
      },
    };
  }
}
