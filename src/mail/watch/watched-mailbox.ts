import type { MailboxCounts } from '../../imap/responses/mailboxes.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { Hints } from '../sync/compare.js';
import { agreesWith, stateByCounts } from '../sync/counts.js';
import type { SyncState } from '../sync/state.js';
import type { MailboxDelta } from './delta.js';
import { formatPosition } from './positions.js';

/**
 * Why a mailbox should be read. `change`: anything may have happened. `flags`: its flags should be fetched as well.
 * `fetch`: the server has said that some flag changed.
 */
export type Hint = 'change' | 'flags' | 'fetch';

const STATES_KEPT = 4;

let moments = 0;
/** A logical clock, which orders hints, counts and reads. */
export const moment = (): number => ++moments;

/** What a watcher knows of one mailbox. Every field named `…At` is a `moment`, or 0 for never. */
export class WatchedMailbox {
  /** The last counts that the server gave. */
  counts: MailboxCounts | undefined;
  /** By position. Listeners that keep up share the work. */
  readonly inFlight = new Map<string, Promise<MailboxDelta | undefined>>();
  /** By position, the latest last. A state holds more than fits in an event's id. */
  readonly #states = new Map<string, { state: SyncState; readAt: number }>();
  readonly #hintAt: Record<Hint, number> = { change: 0, flags: 0, fetch: 0 };
  #askedAt = 0;
  #countedAt = 0;
  #refusedAt = 0;

  constructor(
    readonly name: string,
    readonly wireName: ByteString,
  ) {}

  get latest(): SyncState | undefined {
    return [...this.#states.values()].at(-1)?.state;
  }

  /** False until the first attempt to count it has ended, or the server has pushed a hint. */
  get isExamined(): boolean {
    return this.#hintAt.change > 0;
  }

  /** The last attempt to open it failed. */
  get isRefused(): boolean {
    return this.#refusedAt > 0;
  }

  note(hint: Hint): void {
    const now = moment();
    this.#hintAt.change = now;
    if (hint !== 'change') this.#hintAt.flags = now;
    if (hint === 'fetch') this.#hintAt.fetch = now;
    this.inFlight.clear();
  }

  /** Returns whether the counts differ from those before. An answer to an earlier question never replaces a later one. */
  setCounts(counts: MailboxCounts, askedAt: number): boolean {
    if (askedAt < this.#askedAt) return false;
    const isChanged = JSON.stringify(counts) !== JSON.stringify(this.counts);
    [this.counts, this.#askedAt, this.#countedAt] = [counts, askedAt, moment()];
    return isChanged;
  }

  /** A state to start from without opening the mailbox, if it has been counted after `since`. */
  startingState(since: number): SyncState | undefined {
    const counted = this.#askedAt > since ? stateByCounts(this.counts) : undefined;
    if (!counted) return undefined;
    const { latest } = this;
    if (latest && agreesWith(latest, this.counts) && !this.needsRead(latest)) return latest;
    // Another listener may be at the same position, and must still get the hints since it started.
    if (!this.#states.has(formatPosition(counted))) this.remember(counted, moment());
    return counted;
  }

  /** False if nothing suggests a change since the state, or if the server has refused the mailbox since the last hint. */
  needsRead(state: SyncState): boolean {
    if (this.#refusedAt > this.#hintAt.change) return false;
    const known = this.#states.get(formatPosition(state));
    if (known) return known.state !== this.latest || known.readAt < this.#hintAt.change;
    // The state is from another watcher, or from the middle of a batch of events.
    if (this.#states.size > 0 || this.#hintAt.flags > 0 || !agreesWith(state, this.counts)) return true;
    this.remember(state, moment());
    return false;
  }

  /** The state with all the detail that is kept, and what has been seen of the mailbox since it was read. */
  since(old: SyncState): { state: SyncState; hints: Hints } {
    const known = this.#states.get(formatPosition(old));
    const readAt = known?.readAt ?? 0;
    const hints = {
      wantsFlags: this.#hintAt.flags > readAt,
      hasFlagChanged: this.#hintAt.fetch > readAt,
      counted: this.#countedAt > readAt ? stateByCounts(this.counts) : undefined,
    };
    return { state: old.uids ? old : (known?.state ?? old), hints };
  }

  remember(state: SyncState, readAt: number): void {
    const position = formatPosition(state);
    const known = this.#states.get(position)?.state;
    this.#states.delete(position);
    this.#states.set(position, { state: known?.uids && !state.uids ? known : state, readAt });
    for (const oldest of [...this.#states.keys()].slice(0, -STATES_KEPT)) this.#states.delete(oldest);
  }

  noteRead({ state, changed, isLost }: MailboxDelta, readAt: number): void {
    this.#refusedAt = 0;
    // A listener at an earlier state needs the flags too.
    if (changed.length > 0 || isLost) this.#hintAt.flags = Math.max(this.#hintAt.flags, readAt);
    this.remember(state, readAt);
  }

  noteRefusal(readAt: number): void {
    this.#refusedAt = readAt;
  }
}
