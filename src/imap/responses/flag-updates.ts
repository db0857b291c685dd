import type { UntaggedResponse } from '../wire/parser.js';
import { type UidRange, UidSet } from '../wire/uid-set.js';
import { FetchCollector, type FetchedItems, flagsOf, modseqOf, uidOf } from './fetch.js';
import { readUidSet } from './search.js';
import { asBytes } from './values.js';

export interface FlaggedMessage {
  uid: number;
  flags: string[];
  modseq: string | null;
}

/** Collects flags from FETCH responses, and expunged UIDs from VANISHED responses (RFC 7162). */
export class FlagUpdates {
  readonly #messages = new Map<number, FlaggedMessage>();
  readonly #vanished: (readonly UidRange[])[] = [];
  readonly #collector = new FetchCollector((items) => this.#keep(items));

  readonly add = (response: UntaggedResponse): void => {
    const set = response.kind === 'data' && response.name === 'VANISHED' && asBytes(response.values.at(-1));
    if (set) this.#vanished.push(readUidSet(set).ranges);
    this.#collector.add(response);
  };

  /** May include UIDs that were expunged long before. */
  get vanished(): UidSet {
    return UidSet.ofRanges(this.#vanished.flat());
  }

  /** In UID order. */
  messagesBelow(uidNext: number): FlaggedMessage[] {
    for (const items of this.#collector.messages) this.#keep(items);
    return [...this.#messages.values()].filter(({ uid }) => uid < uidNext).sort((a, b) => a.uid - b.uid);
  }

  #keep(items: FetchedItems): boolean {
    const uid = uidOf(items);
    if (uid === null || !items.has('FLAGS')) return false;
    this.#messages.set(uid, { uid, flags: flagsOf(items), modseq: modseqOf(items) });
    return true;
  }
}
