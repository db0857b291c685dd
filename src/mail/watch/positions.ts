import type { Identity } from '../../accounts/identity.js';
import type { Background } from '../../common/background.js';
import type { KeyValueStore } from '../../store/store.js';
import { type SyncState, shortHash } from '../sync/state.js';
import { PositionBases } from './position-bases.js';

// An event's id holds, for each mailbox, the state up to which events have been sent. See docs/formats.md.

const VERSION = '1';
const MAX_ENTRIES_IN_ID = 12;
// With more, the id would not fit in a request's header.
const MAX_ENTRIES_WITHOUT_STORE = 256;
// Version 2 takes only the first entries of its base.
const ID_START = /^(?:1\.([\w-]+)\.([\w-]{0,12})|2\.([\w-]+)\.([\w-]{1,12})\.(\d{1,9}))$/;
const ENTRY =
  /^([\w-]{8})(?:\.([\da-z]{1,7}\.[\da-z]{1,7}\.[\da-z]{1,7}\.(?:m\d{1,19}|(?:d[\w-]{12})?(?:u[\da-z]{1,7})?)))?$/;

export const keyOfMailbox = (name: string): string => shortHash(name).slice(0, 8);

export function formatPosition({ uidValidity = 0, uidNext, total, modseq, digest, unseen }: SyncState): string {
  const counts = [uidValidity, uidNext, total].map((count) => count.toString(36));
  const ofFlags = `${digest ? `d${digest}` : ''}${unseen === undefined ? '' : `u${unseen.toString(36)}`}`;
  return [...counts, modseq ? `m${modseq}` : ofFlags].join('.');
}

export const isPosition = (text: string): boolean => ENTRY.test(`00000000.${text}`);

export function parsePosition(position: string): SyncState {
  const [uidValidity = 0, uidNext = 1, total = 0] = position
    .split('.', 3)
    .map((digits) => Number.parseInt(digits, 36) % 2 ** 32);
  const [, modseq, digest, unseen] = /\.(?:m(\d+)|(?:d([\w-]{12}))?(?:u([\da-z]+))?)$/.exec(position) ?? [];
  return { uidValidity, uidNext, total, modseq, digest, unseen: unseen ? Number.parseInt(unseen, 36) : undefined };
}

/** A mailbox's key, and its position unless it was deleted. */
type Entry = [key: string, position: string | undefined];

const formatEntries = (entries: Iterable<Entry>): string[] =>
  Array.from(entries, ([key, position]) => (position ? `${key}.${position}` : key));

/**
 * A listener's position, by `keyOfMailbox`. With many mailboxes the id would grow too long, so most of them are
 * put in the store as a base, and the id holds only what differs from that. A base ends with the moves of one batch of
 * events, in order, so that one record serves the ids of the whole batch.
 */
export class Positions {
  readonly #bases: PositionBases;
  readonly #scope: string;
  readonly #all = new Map<string, string>();
  readonly #differing = new Map<string, string | undefined>();
  /** The moves since the last `commit`, and the last of them for each key. */
  readonly #moves: Entry[] = [];
  readonly #moved = new Map<string, string | undefined>();
  #base: { name: string; count?: number } = { name: '' };
  #isBaseMissing = false;

  constructor(
    account: Pick<Identity, 'id'>,
    store: KeyValueStore,
    private readonly background: Background,
  ) {
    this.#bases = new PositionBases(account.id, store);
    this.#scope = shortHash(account.id).slice(0, 6);
  }

  /** As of the last `commit`. */
  get keys(): string[] {
    return [...this.#all.keys()];
  }

  /** As of the last `commit`. */
  get id(): string {
    const { name, count } = this.#base;
    const start = count === undefined ? `${VERSION}.${this.#scope}.${name}` : `2.${this.#scope}.${name}.${count}`;
    return [start, ...formatEntries(this.#differing)].join('~');
  }

  /** Like `id`, but it needs no stored base, and so never expires. It may be too long for a request's header. */
  get wholeId(): string {
    return [`${VERSION}.${this.#scope}.`, ...formatEntries(this.#all)].join('~');
  }

  /** Stands for the present position, until `commit` turns it into an id. */
  get mark(): number {
    return this.#moves.length;
  }

  get(key: string): string | undefined {
    return (this.#moved.has(key) ? this.#moved : this.#all).get(key);
  }

  set(key: string, position: string | undefined): void {
    if (this.get(key) === position) return;
    this.#moves.push([key, position]);
    this.#moved.set(key, position);
  }

  /** False, with nothing restored, for an id that is not this account's, or whose base is gone. */
  async restore(id: string): Promise<boolean> {
    const [start = '', ...own] = id.trim().split('~');
    const [scope, name = '', digits] =
      ID_START.exec(start)
        ?.slice(1)
        .filter((each) => each !== undefined) ?? [];
    if (scope !== this.#scope) return false;
    const count = digits === undefined ? undefined : Number(digits);
    const [storedVersion, ...stored] = (name === '' ? VERSION : await this.#bases.read(name))?.split('~') ?? [];
    const inBase = stored.slice(0, count);
    const entries = [...inBase, ...own].map((entry) => ENTRY.exec(entry));
    if (storedVersion !== VERSION || entries.includes(null) || inBase.length < (count ?? 0)) return false;
    this.#base = { name, count };
    for (const [index, entry] of entries.entries()) this.#apply([entry?.[1] ?? '', entry?.[2]], index >= inBase.length);
    return true;
  }

  /** Ends a batch of moves, and returns the id at each of `marks`, which must ascend. It stores at most one base. */
  async commit(marks: number[] = []): Promise<string[]> {
    const moves = this.#moves.splice(0);
    const differing = new Set([...this.#differing.keys(), ...this.#moved.keys()]).size;
    this.#moved.clear();
    const sizeBefore = this.#all.size;
    const name = await this.#saveIfNeeded(moves, differing, marks.length > 0);
    if (name) this.#differing.clear();
    let done = 0;
    const idAt = (mark: number) => {
      for (; done < mark; done++) this.#apply(moves[done] as Entry, !name);
      if (name) this.#base = { name, count: mark < moves.length ? sizeBefore + mark : undefined };
      return this.id;
    };
    const ids = marks.map(idAt);
    idAt(moves.length);
    return ids;
  }

  /**
   * Returns the name of a new base. While the store is unreachable the id grows instead. Once it cannot, it names the
   * missing base, and so leads to `resync`.
   */
  async #saveIfNeeded(moves: Entry[], differing: number, isSent: boolean): Promise<string | undefined> {
    if (differing <= MAX_ENTRIES_IN_ID && !this.#isBaseMissing) return undefined;
    const text = [VERSION, ...formatEntries(this.#all), ...formatEntries(moves)].join('~');
    const name = shortHash(text);
    try {
      await this.#bases.save(name, text, isSent ? this.#base.name : undefined);
      this.#isBaseMissing = false;
    } catch (error) {
      this.background.report('save-positions', error);
      if (differing <= MAX_ENTRIES_WITHOUT_STORE) return undefined;
      this.#isBaseMissing = true;
    }
    return name;
  }

  #apply([key, position]: Entry, differsFromBase: boolean): void {
    if (position) this.#all.set(key, position);
    else this.#all.delete(key);
    if (differsFromBase) this.#differing.set(key, position);
  }
}
