import { withRetry } from '../../accounts/acquire.js';
import { fetchByUid, fetchFlags } from '../../imap/commands/messages.js';
import { uidsAtNumbers } from '../../imap/commands/positions.js';
import { existingUids } from '../../imap/commands/search.js';
import { flagsOf } from '../../imap/responses/fetch.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { withSnapshot } from '../index/snapshots.js';
import { allUids } from '../index/uids.js';
import type { ListedMessage } from '../listing/summaries.js';
import { type MailboxRef, type OpenMailbox, openMailbox, type PinnedRef, requireMemory } from '../open-mailbox.js';
import { flagsIn, rangeOf, type SyncState, shortHash } from './state.js';
import { stateExpired } from './state-text.js';

export interface Difference {
  state: SyncState;
  added: number[];
  changed: FlaggedMessage[];
  removed: UidSet;
  /** The old state's UIDs or flags were not at hand, so `removed` or `changed` names more than what happened. */
  isApproximate?: boolean;
  /** The flags that `state` holds for the added messages, where it holds any. */
  flagsOfAdded?: Map<number, string[]>;
}

/** What a watcher has seen of a mailbox since a state. With it, a comparison fetches all flags only for a reason. */
export interface Hints {
  wantsFlags: boolean;
  /** The server has said that some flag changed. */
  hasFlagChanged: boolean;
  /** The mailbox's counts, if they are newer than the state. */
  counted: SyncState | undefined;
}

/** Without `old`, only the result's `state` is meaningful. */
type Comparison = (
  mailbox: OpenMailbox,
  uidNext: number,
  old: SyncState | undefined,
  hints?: Hints,
) => Promise<Difference>;

const BYTES_PER_FLAGS = 400;
// Up to this many messages, fetching all flags costs little.
const SMALL_MAILBOX = 250;
const NONE = UidSet.of([]);
const nothingSince = (state: SyncState): Difference => ({ state, added: [], changed: [], removed: NONE });

async function uidNumbered({ connection, total }: OpenMailbox, number: number): Promise<number | undefined> {
  if (number < 1 || number > total) return undefined;
  return (await uidsAtNumbers(connection, [number])).get(number) ?? undefined;
}

const allBelow = async (mailbox: OpenMailbox, end: number): Promise<UidSet> =>
  UidSet.of((await allUids(mailbox)).filter((uid) => uid < end));

/** The removed UIDs. If the old state had no room for its UIDs, this includes UIDs that never existed. */
const goneSince = (old: SyncState, kept: UidSet): UidSet =>
  kept.size === old.total ? NONE : (old.uids ?? rangeOf(old)).without(kept);

/** New messages have a higher mod-sequence too, so CHANGEDSINCE (RFC 7162 §3.1.4) finds both new and changed ones. */
async function touchedSince(mailbox: OpenMailbox, uidNext: number, old: SyncState, floor?: number) {
  const [{ connection, highestModseq, updates }, { modseq }, range] = [mailbox, old, rangeOf({ floor, uidNext })];
  if (modseq === undefined || BigInt(modseq) > BigInt(highestModseq ?? 0)) {
    throw stateExpired('The server has lost its record of changes.');
  }
  if (old.uidNext === 1) return { added: await existingUids(connection, range), changed: [], removed: NONE };
  if (modseq === highestModseq && uidNext === old.uidNext) return { added: [], changed: [], removed: NONE };
  const messages = updates?.messagesBelow(uidNext) ?? (await fetchFlags(connection, range, modseq));
  return {
    added: messages.filter(({ uid }) => uid >= old.uidNext).map(({ uid }) => uid),
    changed: messages.filter(({ uid }) => uid < old.uidNext),
    removed: (updates?.vanished ?? NONE).without(UidSet.ofRanges([[old.uidNext, MAX_UID]])),
  };
}

/** With QRESYNC, SELECT itself reports changed and vanished messages (RFC 7162 §3.2.5). */
const byQresync: Comparison = async (mailbox, uidNext, old) => {
  const state = { uidNext, total: mailbox.total, modseq: mailbox.highestModseq ?? undefined };
  return old ? { state, ...(await touchedSince(mailbox, uidNext, old)) } : nothingSince(state);
};

/** Lists the UIDs only after an expunge, which is detected from the UID at the old last sequence number. */
const byCondstore: Comparison = async (mailbox, uidNext, old, hints) => {
  const stateWith = (total: number, uids?: UidSet) => ({
    uidNext,
    total,
    modseq: mailbox.highestModseq ?? undefined,
    uids,
  });
  if (!old) {
    const uids = await allBelow(mailbox, uidNext);
    return nothingSince(stateWith(uids.size, uids));
  }
  const areAllKept = old.total === 0 || ((await uidNumbered(mailbox, old.total)) ?? MAX_UID) < old.uidNext;
  const wantsUids = !old.uids && (hints?.wantsFlags || mailbox.total <= SMALL_MAILBOX) && hints !== undefined;
  const kept = areAllKept && !wantsUids ? undefined : await allBelow(mailbox, old.uidNext);
  const { added, changed } = await touchedSince(mailbox, uidNext, old);
  const known = kept ?? old.uids;
  const uids = known?.plus(UidSet.of(added));
  const state = stateWith((kept?.size ?? old.total) + added.length, uids);
  const isApproximate = kept && !old.uids && kept.size !== old.total;
  return { state, added, changed, removed: kept ? goneSince(old, kept) : NONE, isApproximate };
};

function runsOfFlags(messages: FlaggedMessage[]): Map<string, UidSet> {
  const runs = new Map<string, [number, number][]>();
  let previous = 0;
  for (const { uid, flags } of messages) {
    for (const flag of flags) {
      const own = runs.get(flag) ?? [];
      const last = own.at(-1);
      if (last?.[1] === previous) last[1] = uid;
      else own.push([uid, uid]);
      runs.set(flag, own);
    }
    previous = uid;
  }
  return new Map([...runs].map(([flag, ranges]) => [flag, UidSet.ofRanges(ranges)]));
}

const digestOf = (messages: FlaggedMessage[]): string =>
  shortHash(messages.map(({ uid, flags }) => `${uid} ${flags.toSorted()}`).join());

function whereFlagsDiffer(before: Map<string, UidSet>, after: Map<string, UidSet>): UidSet {
  const differences = [...new Set([...before.keys(), ...after.keys()])].flatMap((flag) => {
    const [had = NONE, has = NONE] = [before.get(flag), after.get(flag)];
    return [...had.without(has).ranges, ...has.without(had).ranges];
  });
  return UidSet.ofRanges(differences);
}

const uidsOf = (messages: FlaggedMessage[]): number[] => messages.map(({ uid }) => uid);

const unseenAmong = (messages: FlaggedMessage[]): number =>
  messages.filter(({ flags }) => !flags.some((flag) => flag.toLowerCase() === '\\seen')).length;

/** Fetches only the flags of new messages. Undefined unless those explain the counts. */
async function byNewMail(
  { connection, total }: OpenMailbox,
  uidNext: number,
  old: SyncState,
  { counted }: Hints,
): Promise<Difference | undefined> {
  const { uids, flags, unseen } = old;
  if (unseen === undefined || (old.digest !== undefined && !flags) || total - old.total > uidNext - old.uidNext)
    return undefined;
  const range = uidNext > old.uidNext ? UidSet.ofRanges([[old.uidNext, uidNext - 1]]) : undefined;
  const fetched = range && total > old.total ? await fetchByUid(connection, range, '(UID FLAGS)') : [];
  const added = fetched.map(([uid, items]) => ({ uid, flags: flagsOf(items), modseq: null }));
  // With as many messages as before, a higher UIDNEXT may hide one that has taken the place of another.
  if (old.total + added.length !== total || (range && added.length === 0)) return undefined;
  if (counted && counted.unseen !== unseen + unseenAmong(added.filter(({ uid }) => uid < counted.uidNext)))
    return undefined;
  if (added.length === 0) return nothingSince(old);
  if (uids && flags) {
    const kept = uids.toArray().map((uid) => ({ uid, flags: flagsIn(flags, uid), modseq: null }));
    return differenceOf(kept.concat(added), { uidNext }, old);
  }
  return {
    ...nothingSince({ uidNext, total, unseen: unseen + unseenAmong(added) }),
    added: uidsOf(added),
    flagsOfAdded: new Map(added.map((each) => [each.uid, each.flags])),
  };
}

/** Every message's flags are fetched, unless `hints` allow less, and compared with those in the state. */
const byFlags: Comparison = async (mailbox, uidNext, old, hints) => {
  const { connection, total } = mailbox;
  const maySkip = old && hints && !hints.wantsFlags && total > SMALL_MAILBOX;
  const difference = maySkip && (await byNewMail(mailbox, uidNext, old, hints));
  if (difference) return difference;
  return differenceOf(
    await fetchFlags(connection, total === 0 ? NONE : UidSet.below(uidNext)),
    { uidNext },
    old,
    hints,
  );
};

function differenceOf(
  messages: FlaggedMessage[],
  bounds: Pick<SyncState, 'floor' | 'uidNext'>,
  old?: SyncState,
  hints?: Hints,
): Difference {
  const flags = runsOfFlags(messages);
  const state = {
    ...bounds,
    total: messages.length,
    uids: UidSet.of(uidsOf(messages)),
    flags,
    digest: digestOf(messages),
    unseen: unseenAmong(messages),
  };
  if (!old) return nothingSince(state);

  const covered = rangeOf(old);
  const kept = messages.filter(({ uid }) => covered.has(uid));
  // A server may hide old mail from a connection without UIDONLY. No list of changes can bring that mail in.
  if (old.digest !== undefined && kept.length > old.total)
    throw stateExpired('The server shows older messages than it did.');
  const added = messages.filter(({ uid }) => !covered.has(uid));
  // A state that was made from counts knows only how many messages were unseen.
  const agreesWithCounts = old.unseen === unseenAmong(kept) && !hints?.hasFlagChanged;
  const areAllSuspect = !old.flags && (old.digest === undefined ? !agreesWithCounts : old.digest !== digestOf(kept));
  const differing = old.flags ? whereFlagsDiffer(old.flags, flags) : NONE;
  return {
    state,
    added: uidsOf(added),
    changed: kept.filter(({ uid }) => areAllSuspect || differing.has(uid)),
    isApproximate: (areAllSuspect && old.total > 0) || (!old.uids && kept.length !== old.total),
    removed: goneSince(old, UidSet.of(uidsOf(kept))),
    flagsOfAdded: new Map(added.map((each) => [each.uid, each.flags])),
  };
}

/** The lowest UID among the newest `window` messages. Undefined if those are all. */
async function floorOf(mailbox: OpenMailbox, window: number): Promise<number | undefined> {
  if (mailbox.total <= window) return undefined;
  // The message at that position may have been expunged a moment ago.
  return (await uidNumbered(mailbox, mailbox.total - window + 1)) ?? (await allUids(mailbox)).at(-window);
}

/** Asks about no message outside the window. One that has left it counts as removed, and one that has entered as added. */
const byWindow =
  (window: number): Comparison =>
  async (mailbox, uidNext, old) => {
    const { connection, highestModseq: modseq } = mailbox;
    const bounds = { floor: await floorOf(mailbox, window), uidNext };
    const range = mailbox.total === 0 ? NONE : rangeOf(bounds);
    if (modseq === null) return differenceOf(await fetchFlags(connection, range), bounds, old);
    const uids = UidSet.of(await existingUids(connection, range));
    const state = { ...bounds, total: uids.size, modseq, uids };
    if (!old) return nothingSince(state);
    const kept = uids.within(rangeOf(old));
    const { changed } = await touchedSince(mailbox, uidNext, old, bounds.floor);
    return {
      state,
      added: uids.without(kept).toArray(),
      changed: changed.filter(({ uid }) => kept.has(uid)),
      removed: goneSince(old, kept),
    };
  };

function comparisonFor({ connection, highestModseq }: OpenMailbox, window: number | undefined): Comparison {
  if (window) return byWindow(window);
  if (highestModseq === null) return byFlags;
  return connection.uses('QRESYNC') ? byQresync : byCondstore;
}

async function compareOpen(
  mailbox: OpenMailbox,
  old: SyncState | undefined,
  hints?: Hints,
  window?: number,
): Promise<Difference> {
  const { uidValidity, total } = mailbox;
  const uidNext = mailbox.uidNext ?? Math.max(old?.uidNext ?? 1, ((await uidNumbered(mailbox, total)) ?? 0) + 1);
  if (old && ((old.uidValidity ?? uidValidity) !== uidValidity || old.uidNext > uidNext)) {
    throw stateExpired('The UIDs of the mailbox have changed.');
  }
  const comparison = comparisonFor(mailbox, window);
  const known = old && comparison !== byQresync ? await withSnapshot(mailbox.ref, old) : old;
  const difference = await comparison(mailbox, uidNext, known, hints);
  return { ...difference, state: { uidValidity, ...difference.state } };
}

/**
 * The new state is no newer than what was read, so a change made meanwhile is reported the next time. With `newest`, it
 * covers only that many messages.
 */
export function compare(
  given: MailboxRef,
  old: SyncState | undefined,
  hints?: Hints,
  newest?: number,
): Promise<Difference & { ref: PinnedRef; mailboxTotal: number }> {
  // A window that is lifted widens to the whole mailbox.
  const window = newest ?? (old?.floor ? MAX_UID : undefined);
  const point =
    !window && old?.uidValidity && old.modseq ? { uidValidity: old.uidValidity, modseq: old.modseq } : undefined;
  return withRetry(given.context, async (connection) => {
    const mailbox = await openMailbox(connection, given, 'read', point);
    // With mod-sequences, how much has changed is known only afterwards.
    if (mailbox.highestModseq === null)
      requireMemory(mailbox, BYTES_PER_FLAGS, Math.min(mailbox.total, window ?? MAX_UID));
    const difference = await compareOpen(mailbox, old, hints, window);
    requireMemory(mailbox, BYTES_PER_FLAGS, difference.changed.length + difference.added.length / 10);
    return { ...difference, ref: mailbox.ref, mailboxTotal: mailbox.total };
  });
}

/**
 * Reports an added message with the flags recorded in the state. Otherwise a change that was later undone would be
 * missed.
 */
export function withFlagsOfState(
  { state, flagsOfAdded }: Pick<Difference, 'state' | 'flagsOfAdded'>,
  message: ListedMessage,
): ListedMessage {
  const { uid } = message.summary;
  const flags = flagsOfAdded?.get(uid) ?? (state.flags && flagsIn(state.flags, uid));
  return flags ? { ...message, summary: { ...message.summary, flags } } : message;
}
