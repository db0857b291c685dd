import { withRetry } from '../../accounts/acquire.js';
import { fetchByUid, fetchFlagsBelow } from '../../imap/commands/messages.js';
import { uidsAtNumbers } from '../../imap/commands/positions.js';
import { existingUids } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { flagsOf } from '../../imap/responses/fetch.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { withSnapshot } from '../index/snapshots.js';
import { allUids } from '../index/uids.js';
import type { ListedMessage } from '../listing/summaries.js';
import { type MailboxRef, type OpenMailbox, openMailbox, type PinnedRef, requireMemory } from '../open-mailbox.js';
import { type SyncState, shortHash, stateExpired } from './state.js';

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
export interface Signs {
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
  signs?: Signs,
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

const uidsBelow = (connection: ImapConnection, end: number): Promise<number[]> =>
  existingUids(connection, UidSet.below(end));

const allBelow = async (mailbox: OpenMailbox, end: number): Promise<UidSet> =>
  UidSet.of((await allUids(mailbox)).filter((uid) => uid < end));

/** The removed UIDs. If the old state had no room for its UIDs, this includes UIDs that never existed. */
const goneSince = (old: SyncState, kept: UidSet): UidSet =>
  kept.size === old.total ? NONE : (old.uids ?? UidSet.below(old.uidNext)).without(kept);

/** New messages have a higher mod-sequence too, so CHANGEDSINCE (RFC 7162 §3.1.4) finds both new and changed ones. */
async function touchedSince({ connection, highestModseq, updates }: OpenMailbox, uidNext: number, old: SyncState) {
  const { modseq } = old;
  if (modseq === undefined || BigInt(modseq) > BigInt(highestModseq ?? 0)) {
    throw stateExpired('The server has lost its record of changes.');
  }
  if (old.uidNext === 1) return { added: await uidsBelow(connection, uidNext), changed: [], removed: NONE };
  if (modseq === highestModseq && uidNext === old.uidNext) return { added: [], changed: [], removed: NONE };
  const messages = updates?.messagesBelow(uidNext) ?? (await fetchFlagsBelow(connection, uidNext, modseq));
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
const byCondstore: Comparison = async (mailbox, uidNext, old, signs) => {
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
  const wantsUids = !old.uids && (signs?.wantsFlags || mailbox.total <= SMALL_MAILBOX) && signs !== undefined;
  const kept = areAllKept && !wantsUids ? undefined : await allBelow(mailbox, old.uidNext);
  const { added, changed } = await touchedSince(mailbox, uidNext, old);
  const known = kept ?? old.uids;
  const uids = known && UidSet.ofRanges([...known.ranges, ...UidSet.of(added).ranges]);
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
  { counted }: Signs,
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
    const runs = [...flags];
    const flagsAt = (uid: number) => runs.filter(([, run]) => run.has(uid)).map(([flag]) => flag);
    const kept = uids.toArray().map((uid) => ({ uid, flags: flagsAt(uid), modseq: null }));
    return differenceOf(kept.concat(added), uidNext, old);
  }
  return {
    ...nothingSince({ uidNext, total, unseen: unseen + unseenAmong(added) }),
    added: uidsOf(added),
    flagsOfAdded: new Map(added.map((each) => [each.uid, each.flags])),
  };
}

/** Every message's flags are fetched, unless `signs` allow less, and compared with those in the state. */
const byFlags: Comparison = async (mailbox, uidNext, old, signs) => {
  const { connection, total } = mailbox;
  const maySkip = old && signs && !signs.wantsFlags && total > SMALL_MAILBOX;
  const difference = maySkip && (await byNewMail(mailbox, uidNext, old, signs));
  if (difference) return difference;
  return differenceOf(await fetchFlagsBelow(connection, total === 0 ? 1 : uidNext), uidNext, old, signs);
};

function differenceOf(messages: FlaggedMessage[], uidNext: number, old?: SyncState, signs?: Signs): Difference {
  const flags = runsOfFlags(messages);
  const state = {
    uidNext,
    total: messages.length,
    uids: UidSet.of(uidsOf(messages)),
    flags,
    digest: digestOf(messages),
    unseen: unseenAmong(messages),
  };
  if (!old) return nothingSince(state);

  const kept = messages.filter(({ uid }) => uid < old.uidNext);
  // A server may hide old mail from a connection without UIDONLY. No list of changes can bring that mail in.
  if (old.digest !== undefined && kept.length > old.total)
    throw stateExpired('The server shows older messages than it did.');
  const added = messages.slice(kept.length);
  // A state that was made from counts knows only how many messages were unseen.
  const agreesWithCounts = old.unseen === unseenAmong(kept) && !signs?.hasFlagChanged;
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

async function compareOpen(mailbox: OpenMailbox, old: SyncState | undefined, signs?: Signs): Promise<Difference> {
  const { connection, uidValidity, highestModseq, total } = mailbox;
  const uidNext = mailbox.uidNext ?? Math.max(old?.uidNext ?? 1, ((await uidNumbered(mailbox, total)) ?? 0) + 1);
  if (old && ((old.uidValidity ?? uidValidity) !== uidValidity || old.uidNext > uidNext)) {
    throw stateExpired('The UIDs of the mailbox have changed.');
  }
  const withModseq = connection.uses('QRESYNC') ? byQresync : byCondstore;
  const comparison = highestModseq === null ? byFlags : withModseq;
  const known = old && comparison !== byQresync ? await withSnapshot(mailbox.ref, old) : old;
  const difference = await comparison(mailbox, uidNext, known, signs);
  return { ...difference, state: { uidValidity, ...difference.state } };
}

/** The new state is no newer than what was read, so a change made meanwhile is reported the next time. */
export function compare(
  given: MailboxRef,
  old: SyncState | undefined,
  signs?: Signs,
): Promise<Difference & { ref: PinnedRef }> {
  const point = old?.uidValidity && old.modseq ? { uidValidity: old.uidValidity, modseq: old.modseq } : undefined;
  return withRetry(given.context, async (connection) => {
    const mailbox = await openMailbox(connection, given, 'read', point);
    // With mod-sequences, how much has changed is known only afterwards.
    if (mailbox.highestModseq === null) requireMemory(mailbox, BYTES_PER_FLAGS);
    const difference = await compareOpen(mailbox, old, signs);
    requireMemory(mailbox, BYTES_PER_FLAGS, difference.changed.length + difference.added.length / 10);
    return { ...difference, ref: mailbox.ref };
  });
}

/**
 * Reports an added message with the flags recorded in the state. Otherwise a change that was later undone would be
 * missed.
 */
export function withFlagsOfState({ flagsOfAdded }: Difference, message: ListedMessage): ListedMessage {
  const flags = flagsOfAdded?.get(message.summary.uid);
  return flags ? { ...message, summary: { ...message.summary, flags } } : message;
}
