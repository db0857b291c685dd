import type { Identity } from '../../accounts/identity.js';
import type { Background } from '../../common/background.js';
import { HOUR } from '../../common/units.js';
import type { KeyValueStore } from '../../store/store.js';
import { type SyncState, shortHash } from '../sync/state.js';

// An event's id holds, for each mailbox, the state up to which events have been sent. See docs/formats.md.

const VERSION = '1';
const MAX_ENTRIES_IN_ID = 12;
const BASE_LIFETIME = 24 * HOUR;
const ENTRY = /^([\w-]{8})(?:\.([\da-z]{1,7}\.[\da-z]{1,7}\.[\da-z]{1,7}\.(?:m\d{1,19}|d[\w-]{12}|)))?$/;

export const keyOfMailbox = (name: string): string => shortHash(name).slice(0, 8);

export function formatPosition({ uidValidity = 0, uidNext, total, modseq, digest }: SyncState): string {
  const counts = [uidValidity, uidNext, total].map((count) => count.toString(36));
  return [...counts, modseq ? `m${modseq}` : digest ? `d${digest}` : ''].join('.');
}

export const isPosition = (text: string): boolean => ENTRY.test(`00000000.${text}`);

export function parsePosition(position: string): SyncState {
  const [uidValidity = 0, uidNext = 1, total = 0] = position
    .split('.', 3)
    .map((digits) => Number.parseInt(digits, 36) % 2 ** 32);
  const [, kind, value] = /\.([md])([\w-]+)$/.exec(position) ?? [];
  return { uidValidity, uidNext, total, ...(kind === 'm' ? { modseq: value } : { digest: value }) };
}

const formatEntries = (entries: Iterable<[string, string | undefined]>): string[] =>
  Array.from(entries, ([key, position]) => (position ? `${key}.${position}` : key));

/**
 * A listener's position, by `keyOfMailbox`. With many mailboxes the id would grow too long, so most of them are
 * put in the store as a base, and the id holds only what differs from that.
 */
export class Positions {
  readonly #all = new Map<string, string>();
  readonly #differing = new Map<string, string | undefined>();
  #base = '';

  constructor(
    private readonly account: Identity,
    private readonly store: KeyValueStore,
    private readonly background: Background,
  ) {}

  get keys(): string[] {
    return [...this.#all.keys()];
  }

  get id(): string {
    return [`${VERSION}.${this.#scope}.${this.#base}`, ...formatEntries(this.#differing)].join('~');
  }

  get(key: string): string | undefined {
    return this.#all.get(key);
  }

  set(key: string, position: string | undefined): void {
    if (this.#all.get(key) === position) return;
    if (position) this.#all.set(key, position);
    else this.#all.delete(key);
    this.#differing.set(key, position);
  }

  /** False, with nothing restored, for an id that is not this account's, or whose base has expired. */
  async restore(id: string): Promise<boolean> {
    const [start = '', ...own] = id.trim().split('~');
    const [version, scope, base = ''] = start.split('.');
    if (version !== VERSION || scope !== this.#scope || !/^[\w-]{0,12}$/.test(base)) return false;
    const stored = base === '' ? VERSION : await this.store.renew(this.#keyOf(base), BASE_LIFETIME);
    const [storedVersion, ...inBase] = stored?.split('~') ?? [];
    const entries = [...inBase, ...own].map((entry) => ENTRY.exec(entry));
    if (storedVersion !== VERSION || entries.includes(null)) return false;
    this.#base = base;
    for (const [index, entry] of entries.entries()) {
      this.set(entry?.[1] ?? '', entry?.[2]);
      if (index < inBase.length) this.#differing.clear();
    }
    return true;
  }

  /** Keeps the id short. While the store is unreachable, the id grows instead. */
  async shorten(): Promise<void> {
    if (this.#differing.size <= MAX_ENTRIES_IN_ID) return;
    const stored = [VERSION, ...formatEntries(this.#all)].join('~');
    const base = shortHash(stored);
    await this.store.put(this.#keyOf(base), stored, BASE_LIFETIME).then(() => {
      this.#base = base;
      this.#differing.clear();
    }, this.background.reporter('save-positions'));
  }

  get #scope(): string {
    return shortHash(this.account.id).slice(0, 6);
  }

  #keyOf(base: string): string {
    return `positions:${shortHash(this.account.id + base)}`;
  }
}
