import { HOUR } from '../../common/units.js';
import { formatRecord, parseRecord } from '../../store/records.js';
import type { KeyValueStore } from '../../store/store.js';
import { shortHash } from '../sync/state.js';

export const MAX_BASES = 16;
const LIFETIME = 24 * HOUR;
const MAX_ATTEMPTS = 8;

interface BaseList {
  /** The oldest first. A base is `isReplaced` once a listener has been sent an id with a later one. */
  bases: { name: string; isReplaced?: boolean }[];
}

/** The stored bases of one account's event ids. Their number is bounded, and an id that has lost its base gets `resync`. */
export class PositionBases {
  constructor(
    private readonly accountId: string,
    private readonly store: KeyValueStore,
  ) {}

  async read(name: string): Promise<string | undefined> {
    // The list must live as long as any base on it.
    const [text] = await Promise.all([this.#keyOf(name), this.#listKey].map((key) => this.store.renew(key, LIFETIME)));
    return text;
  }

  /** Replaced bases are dropped first, so that a busy listener does not push out the base of one that is offline. */
  async save(name: string, text: string, replaced: string | undefined): Promise<void> {
    const { store } = this;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const stored = await store.get(this.#listKey);
      const { bases } = stored === undefined ? { bases: [] } : parseRecord<BaseList>(stored);
      // Listeners that see the same change save the same base.
      if (bases.at(-1)?.name === name) return store.put(this.#keyOf(name), text, LIFETIME);
      const others = bases
        .filter((each) => each.name !== name)
        .map((each) => (each.name === replaced ? { ...each, isReplaced: true } : each));
      const oldestReplaced = others.findIndex(({ isReplaced }) => isReplaced);
      const [dropped] = others.length < MAX_BASES ? [] : others.splice(Math.max(0, oldestReplaced), 1);
      if (!(await store.swap(this.#listKey, stored, formatRecord({ bases: [...others, { name }] }), LIFETIME)))
        continue;
      await Promise.all([
        store.put(this.#keyOf(name), text, LIFETIME),
        dropped && store.take(this.#keyOf(dropped.name)),
      ]);
      return;
    }
    throw new Error('the list of position bases kept changing');
  }

  get #listKey(): string {
    return `bases:${shortHash(this.accountId)}`;
  }

  #keyOf(name: string): string {
    return `positions:${shortHash(this.accountId + name)}`;
  }
}
