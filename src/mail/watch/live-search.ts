import { GatewayError } from '../../common/errors.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { withOwnMemory } from '../context.js';
import { readAll } from '../listing/batches.js';
import { type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { findUids } from '../search/find.js';
import { type SyncState, shortHash } from '../sync/state.js';
import { type IdentifiedEvent, MAX_EVENTS, type MailEvent } from './events.js';
import type { Topic } from './feed.js';
import { formatPosition, isPosition, parsePosition } from './positions.js';
import type { SearchContext } from './search-contexts.js';
import type { Watcher } from './watcher.js';

const VERSION = '1s';

/** The messages that join, change in and leave the result of a search. */
export class LiveSearch implements Topic {
  searchContext: SearchContext;
  id = '';
  readonly pending: IdentifiedEvent[] = [];
  readonly isReading = false;
  #state: SyncState | undefined;
  /** Undefined after a reconnect, when only the hash of the matches is known. */
  #matches: UidSet | undefined;
  #hash = '';

  constructor(
    private readonly accountId: string,
    readonly chosen: string,
    search: Search,
  ) {
    this.searchContext = { mailbox: chosen, search };
  }

  async begin(watcher: Watcher, lastEventId: string | undefined): Promise<boolean> {
    const [version, hash = '', position = ''] = lastEventId?.trim().split('~') ?? [];
    if (version === VERSION && isPosition(position)) {
      [this.id, this.#state, this.#hash] = [lastEventId ?? '', parsePosition(position), hash];
      return true;
    }
    await this.#update(watcher);
    const gap: MailEvent[] = lastEventId ? [{ type: 'resync', mailbox: this.chosen }] : [];
    this.pending.push(...[...gap, { type: 'ready' } as const].map((event) => ({ ...event, id: this.id })));
    return false;
  }

  onWatcherChange(): void {
    // The old watcher's connection may go on writing to the old object for a moment.
    this.searchContext = { mailbox: this.chosen, search: this.searchContext.search };
  }

  async advance(watcher: Watcher, touched: Set<string>): Promise<void> {
    if (!watcher.mailboxes.has(this.chosen)) throw this.#gone();
    if (watcher.urgentPause.leftMs > 0) return;
    const isTouched = touched.has(this.chosen);
    touched.clear();
    try {
      if (isTouched) this.pending.push(...(await this.#update(watcher)));
    } catch (error) {
      touched.add(this.chosen);
      watcher.urgentPause.extendFor(error);
      throw error;
    }
  }

  async take(): Promise<IdentifiedEvent[]> {
    return this.pending.splice(0);
  }

  async #update(watcher: Watcher): Promise<IdentifiedEvent[]> {
    const mailbox = this.chosen;
    const delta = await watcher.deltaOf(mailbox, this.#state);
    if (!delta) throw this.#gone();
    const { ref, state } = delta;
    const withRef = <Result>(work: (ref: PinnedRef) => Promise<Result>) =>
      withOwnMemory(ref.context, (context) => work({ ...ref, context }));
    const { search, matches: updated } = this.searchContext;
    const found =
      (this.#matches && updated) ??
      UidSet.of(await withRef((own) => readMailbox(own, (open) => findUids(open, { search }))));
    const below = ({ uidNext }: SyncState) => found.within(UidSet.below(uidNext));
    const matches = below(state);
    // After a reconnect, the old result is known only if none of its messages has joined or left.
    const guessed = this.#state && below(this.#state);
    const before = this.#matches ?? (guessed && this.#hashOf(guessed) === this.#hash ? guessed : undefined);

    const [joined, left] = [matches.without(before ?? matches), (before ?? matches).without(matches)];
    const events: MailEvent[] = [];
    const isKnown = before && !delta.isLost && joined.size + left.size <= MAX_EVENTS;
    const messages = isKnown && (await withRef((own) => readAll(own, joined.toArray(), ({ summary }) => summary)));
    if (!messages) events.push({ type: 'resync', mailbox });
    else {
      for (const message of messages) events.push({ type: 'added', mailbox, uid: message.uid, message });
      for (const each of delta.changed)
        if (before.has(each.uid) && matches.has(each.uid)) events.push({ type: 'changed', mailbox, ...each });
      for (const uid of left.toArray()) events.push({ type: 'removed', mailbox, uid });
    }
    [this.#state, this.#matches] = [state, matches];
    this.id = [VERSION, this.#hashOf(matches), formatPosition(state)].join('~');
    // A client that is cut off between two of these gets `resync`.
    return events.map((event, index) => ({ ...event, id: index === events.length - 1 ? this.id : VERSION }));
  }

  #hashOf(matches: UidSet): string {
    return shortHash(`${this.accountId}${this.chosen} ${matches}`);
  }

  #gone(): GatewayError {
    return new GatewayError('mailbox_not_found', 'The mailbox of this search no longer exists, or may not be read.');
  }
}
