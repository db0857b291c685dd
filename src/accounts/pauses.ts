import type { Background } from '../common/background.js';
import { withJitter } from '../common/sleeper.js';
import { HOUR } from '../common/units.js';
import type { Limits } from '../config/settings.js';
import { formatRecord, parseRecord } from '../store/records.js';
import type { Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';
import { Throttled } from '../upstream/refusals.js';
import { foldUser, type Identity } from './identity.js';

interface Pause {
  /** Wall-clock time. */
  until: number;
  /** How many pauses came in a row, with this one. */
  count: number;
}

const PREFIX = 'pause:';
const MAX_DOUBLINGS = 7;
const MAX_SUGGESTED = 24 * HOUR;

/**
 * The pauses that mail servers have asked for. Every node keeps a copy, which publish and subscribe updates, so a
 * command waits for no store. A node that missed a notification reads the store before its next login.
 */
export class Pauses {
  readonly #known = new Map<string, Pause & { timer: NodeJS.Timeout }>();

  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly limits: Limits,
    private readonly background: Background,
  ) {
    store.onReplaced((key) => void (key.startsWith(PREFIX) && this.load(key)));
  }

  /** The key of anything that can be paused. */
  keyOf(...subject: string[]): string {
    return PREFIX + this.sealer.fingerprint(...subject);
  }

  keyOfAccount({ foldedId, loginUser }: Identity): string {
    return this.keyOf(foldedId, foldUser(loginUser));
  }

  get isEmpty(): boolean {
    return this.#known.size === 0;
  }

  /** The error to answer with, while the pause lasts. */
  refusal(key: string): Throttled | undefined {
    const left = (this.#known.get(key)?.until ?? 0) - Date.now();
    return left > 0
      ? new Throttled('The mail server has asked for a pause, so nothing was sent to it.', left)
      : undefined;
  }

  /** Never fails: without the store, a node still keeps its own pauses. */
  async load(key: string): Promise<void> {
    if (!this.store.isShared) return;
    try {
      const stored = await this.store.get(key);
      if (stored) this.#keep(key, parseRecord<Pause>(stored));
    } catch (error) {
      this.background.report('read-pause', error);
    }
  }

  /** Returns how many milliseconds are left. Refusals of commands that were already under way count as one. */
  begin(key: string, suggestedMs: number | undefined): number {
    const [now, last = { until: 0, count: 0 }] = [Date.now(), this.#known.get(key)];
    if (last.until >= now + (suggestedMs ?? 1)) return last.until - now;
    const grown = this.limits.throttlePause * 2 ** Math.min(last.count, MAX_DOUBLINGS);
    const length = suggestedMs === undefined ? withJitter(grown, 1 / 4) : Math.min(suggestedMs, MAX_SUGGESTED);
    const pause = { until: now + length, count: last.count + (last.until > now ? 0 : 1) };
    this.#keep(key, pause);
    if (this.store.isShared) this.background.run('share-pause', this.#share(key, pause));
    return length;
  }

  /** A pause is remembered after its end for as long as the longest would last, so that the next one is longer. */
  #lifetimeOf({ until }: Pause): number {
    return Math.max(0, until - Date.now()) + this.limits.throttlePause * 2 ** MAX_DOUBLINGS;
  }

  #keep(key: string, { until, count }: Pause): void {
    const last = this.#known.get(key);
    if (last && last.until >= until) return;
    clearTimeout(last?.timer);
    const timer = setTimeout(() => this.#known.delete(key), this.#lifetimeOf({ until, count })).unref();
    this.#known.set(key, { until, count, timer });
  }

  async #share(key: string, pause: Pause): Promise<void> {
    const record = formatRecord(pause);
    await this.store.put(key, record, this.#lifetimeOf(pause));
    // Only `replace` notifies the other nodes.
    await this.store.replace(key, record);
  }
}
