import { searchWithUpdates } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { asBytes, asList, asStrings } from '../../imap/responses/values.js';
import { syntax } from '../../imap/wire/encoder.js';
import type { UntaggedResponse } from '../../imap/wire/parser.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { isExact, type Search } from '../search/filter.js';

export interface SearchContext {
  readonly mailbox: string;
  readonly search: Search;
  /** Set only while the server keeps the result up to date. */
  matches?: UidSet;
}

/** The searches that a server updates on one connection, for as long as its mailbox stays selected (RFC 5267). */
export class SearchContexts {
  readonly #byTag = new Map<string, SearchContext>();
  readonly #tried = new WeakSet<SearchContext>();
  #asking: SearchContext | undefined;

  constructor(private readonly connection: ImapConnection) {}

  /** Starts the new searches, and cancels those that are no longer wanted. */
  async keep(wanted: SearchContext[]): Promise<void> {
    for (const [tag, context] of this.#byTag) {
      if (wanted.includes(context)) continue;
      this.#byTag.delete(tag);
      await this.connection.attempt([syntax('CANCELUPDATE'), tag]);
    }
    for (const context of this.connection.offers('CONTEXT=SEARCH') ? wanted : []) {
      if (this.#tried.has(context) || !isExact(context.search)) continue;
      this.#tried.add(context);
      this.#asking = context;
      await searchWithUpdates(this.connection, context.search);
      this.#asking = undefined;
    }
  }

  /** The searches must be run again from now on. */
  abandon(): void {
    for (const context of this.#byTag.values()) context.matches = undefined;
    this.#byTag.clear();
  }

  handleResponse(response: UntaggedResponse): void {
    if (response.kind === 'status') {
      if (response.code?.name === 'NOUPDATE') this.#refuse(asBytes(response.code.values[0]) ?? '');
      return;
    }
    if (response.name !== 'ESEARCH') return;
    const [correlator, ...results] = response.values;
    const tag = asBytes(asList(correlator)[1]) ?? '';
    const context = this.#byTag.get(tag) ?? this.#asking;
    if (!context) return;
    this.#byTag.set(tag, context);
    let matches = context.matches ?? UidSet.of([]);
    // "ADDTO" / "REMOVEFROM" SP "(" position SP set *(SP position SP set) ")", to be applied in order.
    for (const [index, value] of results.entries()) {
      const name = asBytes(results[index - 1])?.toUpperCase();
      const sets = name === 'ALL' ? asStrings([value]) : asStrings(value).filter((_, position) => position % 2 === 1);
      const uids = UidSet.ofRanges(sets.flatMap((set) => UidSet.parse(set).ranges));
      if (name === 'REMOVEFROM') matches = matches.without(uids);
      else if (name === 'ADDTO' || name === 'ALL') matches = matches.plus(uids);
    }
    context.matches = matches;
  }

  #refuse(tag: string): void {
    const context = this.#byTag.get(tag) ?? this.#asking;
    if (context) context.matches = undefined;
    if (context === this.#asking) this.#asking = undefined;
    this.#byTag.delete(tag);
  }
}
