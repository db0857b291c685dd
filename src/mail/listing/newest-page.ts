import { hasCode } from '../../common/errors.js';
import { messageLimit } from '../../imap/commands/message-limit.js';
import { fetchNumbered, type Take } from '../../imap/commands/messages.js';
import { isUidOnly } from '../../imap/commands/positions.js';
import type { MailboxState } from '../../imap/selected.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { describeMailbox, type Extras, type Mailbox } from '../mailboxes/list.js';
import type { MailboxRef, OpenMailbox, PinnedRef } from '../open-mailbox.js';
import { readWhileOpening } from '../reopen-mailbox.js';
import { type BatchMeter, BatchTooLarge } from './batch-meter.js';
import type { Batches } from './batches.js';
import { checkCursor } from './cursor.js';
import { fetchProjected, mayBeUnreadableMessage, type Wanted } from './fetch-summaries.js';
import { countBelow, numbersFrom, type WantedWindow, type Window } from './window.js';

export interface Found<Item> extends Window {
  ref: PinnedRef;
  mailbox: Mailbox;
  batches: Batches<Item>;
}

/** `opened` gives the counts if the server refuses STATUS on the selected mailbox. */
export async function describeOpen(
  { connection, wireName }: OpenMailbox,
  opened: MailboxState | Promise<MailboxState>,
  extras: Extras,
): Promise<Mailbox> {
  const mailbox = await describeMailbox(connection, wireName, extras);
  if (mailbox.total !== null) return mailbox;
  const { total, uidNext, uidValidity, highestModseq } = await opened;
  return { ...mailbox, total, uidNext, uidValidity, highestModseq };
}

/** The summaries that have been fetched of a mailbox, by sequence number. */
class NumberedSummaries<Item> {
  readonly #byNumber = new Map<number, [uid: number, item: Item]>();

  constructor(
    private readonly mailbox: OpenMailbox,
    private readonly wanted: Wanted<Item>,
    private readonly meter: BatchMeter,
  ) {}

  /** Fetches those of a range that are missing, and with them any that have one of `alsoUids`. */
  async fetch(first: number, last: number, alsoUids?: UidSet): Promise<void> {
    let [low, high] = [first, last];
    while (this.#byNumber.has(low)) low++;
    while (this.#byNumber.has(high)) high--;
    if (low > high) return;
    const numbers = new Map<number, number>();
    const fetched = await fetchProjected(this.mailbox, this.wanted, this.meter, async (items, take) => {
      const noteNumber: Take = (uid, message) => Boolean(numbers.set(uid, message.number)) && take(uid, message);
      const rest = await fetchNumbered(this.mailbox.connection, low, high, items, noteNumber, alsoUids);
      for (const [uid, { number }] of rest) numbers.set(uid, number);
      return rest;
    });
    for (const [uid, item] of fetched) this.#byNumber.set(numbers.get(uid) ?? 0, [uid, item]);
  }

  newestFirst(first: number, last: number): [uid: number, item: Item][] {
    const inRange = [...this.#byNumber].filter(([number]) => number >= first && number <= last);
    return inRange.map(([, message]) => message).sort(([a], [b]) => b - a);
  }
}

/** The UIDs that a page's worth of mail would have got, had it arrived since `assumed` was true. */
const nextUids = ({ uidNext }: MailboxState, limit: number): UidSet | undefined =>
  uidNext ? UidSet.ofRanges([[uidNext, Math.min(MAX_UID, uidNext + limit - 1)]]) : undefined;

/** A server may refuse numbers beyond the last message, and nothing is asked of a mailbox that seems empty. */
const isGuessUsable = (assumed: MailboxState, { total }: MailboxState): boolean =>
  assumed.total === 0 ? total === 0 : total >= assumed.total;

/**
 * The usual page: newest first, and unfiltered. Its numbers are guessed from the count that the connection last knew,
 * so it is fetched together with the EXAMINE. What the guess misses costs a second round trip. If the page needs
 * the general path, the result is the mailbox to go on with.
 */
export function readNewest<Item>(
  ref: MailboxRef,
  { limit, cursor, offset }: WantedWindow,
  wanted: Wanted<Item>,
  extras: Extras,
  meter: BatchMeter,
): Promise<Found<Item> | MailboxRef> {
  function unlessRecoverable(error: unknown): MailboxRef {
    // The general path isolates an unreadable message, takes large ones in smaller batches, and survives one cut.
    if (mayBeUnreadableMessage(error) || error instanceof BatchTooLarge || hasCode(error, 'upstream_closed'))
      return ref;
    throw error;
  }

  async function read(assumed: OpenMailbox, opened: Promise<OpenMailbox>): Promise<Found<Item> | MailboxRef> {
    const { connection } = assumed;
    if (connection.isImap2bis || isUidOnly(connection) || assumed.total > messageLimit(connection)) return assumed.ref;
    const summaries = new NumberedSummaries(assumed, wanted, meter);
    const guess = numbersFrom(Math.max(0, assumed.total - (cursor?.mark ?? offset)), assumed.total, limit);
    const isOtherMailbox = cursor !== undefined && cursor.uidValidity !== assumed.uidValidity;
    if (isOtherMailbox) checkCursor(cursor, (await opened).ref);
    const mayMissNewMail = connection.precondition !== undefined && guess.place.start === 0;
    const [below, guessed, described] = await Promise.allSettled([
      cursor && countBelow(assumed, cursor.lastUid),
      summaries.fetch(guess.first, guess.last, mayMissNewMail ? nextUids(assumed, limit) : undefined),
      describeOpen(assumed, opened, extras),
    ]);
    if (below.status === 'rejected') throw below.reason;
    if (guessed.status === 'rejected') return unlessRecoverable(guessed.reason);
    if (described.status === 'rejected') throw described.reason;

    const { total } = await opened;
    // An expunge may have renumbered the messages between two of the commands.
    if (connection.selected?.removals !== 0 || total > messageLimit(connection)) return ref;
    const { first, last, place } = numbersFrom(below.value ?? Math.max(0, total - offset), total, limit);
    try {
      await summaries.fetch(first, last);
    } catch (error) {
      return unlessRecoverable(error);
    }
    const page = summaries.newestFirst(first, last);
    const [uids, items] = [page.map(([uid]) => uid), page.map(([, item]) => item)];
    return { ...place, ref: assumed.ref, mailbox: described.value, batches: [items], uids };
  }
  return readWhileOpening(ref, read, isGuessUsable);
}
