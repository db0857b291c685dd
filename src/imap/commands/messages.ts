import { settleAll } from '../../common/promises.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { metExpunged, refusal } from '../failures.js';
import { FetchCollector, type FetchedItems, uidOf } from '../responses/fetch.js';
import { type FlaggedMessage, FlagUpdates } from '../responses/flag-updates.js';
import { numbersInOrder, readUidSet } from '../responses/search.js';
import { asBytes } from '../responses/values.js';
import { atom, syntax } from '../wire/encoder.js';
import type { StatusResponse, UntaggedResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { type UidRange, UidSet } from '../wire/uid-set.js';
import { fetchFromImap2bis } from './imap2bis.js';
import { attemptWhole, copyLimit, MAX_SET_LENGTH, messageLimit, runOnAll } from './message-limit.js';

/** Gets each message as it arrives. If it returns true, the message is left out of the result. */
export type Take = (uid: number, items: FetchedItems) => boolean;

function collectorFor(isWanted: (uid: number, number: number) => boolean, take: Take | undefined): FetchCollector {
  return new FetchCollector((items) => {
    const uid = uidOf(items);
    return uid !== null && take !== undefined && isWanted(uid, items.number) && take(uid, items);
  });
}

/** Messages that another client has just expunged are left out, and fail nothing. */
function checkFetched(completion: StatusResponse): void {
  if (completion.status !== 'OK' && !metExpunged(completion)) throw refusal(completion);
}

function checkOk(completion: StatusResponse): void {
  if (completion.status !== 'OK') throw refusal(completion);
}

/** `words` are a set of sequence numbers and the items. */
export async function fetchNumbers<Collector extends Pick<FetchCollector, 'add'>>(
  connection: ImapConnection,
  words: string,
  collector: Collector,
): Promise<Collector> {
  checkFetched(await attemptWhole(connection, [syntax(`FETCH ${words}`)], { onUntagged: collector.add }));
  return collector;
}

function fetchUids(
  connection: ImapConnection,
  uids: UidSet,
  items: string,
  { add }: Pick<FetchCollector, 'add'>,
): Promise<void> {
  return runOnAll(connection, uids, {
    command: (set) => [syntax('UID FETCH'), set, syntax(items)],
    onUntagged: add,
    onCompleted: checkFetched,
  });
}

/** A server may send some messages and then refuse the command as too large. They come again with its parts. */
function takingOnce(take: Take): Take {
  const taken = new Set<number>();
  return (uid, items) => taken.has(uid) || (take(uid, items) && Boolean(taken.add(uid)));
}

/**
 * Fetches a range of sequence numbers, and returns the messages in UID order. A server may not renumber during FETCH.
 * Any messages with the UIDs in `alsoUids` are fetched in the same round trip, during which it may.
 */
export async function fetchNumbered(
  connection: ImapConnection,
  first: number,
  last: number,
  items: string,
  take?: Take,
  alsoUids?: UidSet,
): Promise<[uid: number, items: FetchedItems][]> {
  const isWanted = (uid: number, number: number) => (number >= first && number <= last) || Boolean(alsoUids?.has(uid));
  const collector = collectorFor(isWanted, take);
  // Both commands are told of each response.
  let previous: UntaggedResponse | undefined;
  function add(response: UntaggedResponse): void {
    if (response !== previous) collector.add(response);
    previous = response;
  }
  const commands: Promise<unknown>[] = [fetchNumbers(connection, `${first}:${last} ${items}`, { add })];
  if (alsoUids) commands.push(fetchUids(connection, alsoUids, items, { add }));
  await settleAll(commands);
  return collector.result(isWanted);
}

export const uidsNumbered = async (connection: ImapConnection, first: number, last: number): Promise<number[]> =>
  (await fetchNumbered(connection, first, last, '(UID)')).map(([uid]) => uid);

/** `items` is a list such as `(UID FLAGS)`. The result is in UID order, without the messages that `take` consumed. */
export async function fetchByUid(
  connection: ImapConnection,
  uids: UidSet,
  items: string,
  take?: Take,
): Promise<[uid: number, items: FetchedItems][]> {
  if (connection.isImap2bis) {
    const fetched: [number, FetchedItems][][] = [];
    for (const part of uids.split(MAX_SET_LENGTH)) fetched.push(await fetchFromImap2bis(connection, part, items));
    return fetched.flat();
  }
  const isWanted = (uid: number) => uids.has(uid);
  const collector = collectorFor(isWanted, take && Number.isFinite(messageLimit(connection)) ? takingOnce(take) : take);
  await fetchUids(connection, uids, items, collector);
  return collector.result(isWanted);
}

/** The flags of these messages, in UID order: of all, or of those changed after a mod-sequence. */
export async function fetchFlags(
  connection: ImapConnection,
  uids: UidSet,
  changedSince?: string,
): Promise<FlaggedMessage[]> {
  if (uids.size === 0) return [];
  const condition = changedSince === undefined ? '' : ` (CHANGEDSINCE ${changedSince})`;
  const updates = new FlagUpdates();
  await fetchUids(connection, uids, `(UID FLAGS)${condition}`, updates);
  return updates.messagesBelow(Number.POSITIVE_INFINITY).filter(({ uid }) => uids.has(uid));
}

export type StoreAction = 'FLAGS' | '+FLAGS' | '-FLAGS';

export interface Stored {
  /** The UIDs that were not updated because they changed after `unchangedSince` (RFC 7162). */
  modified: UidSet;
  /** Whether the server has indicated that some of the messages no longer exist. It does not say which. */
  metExpunged: boolean;
}

export async function store(
  connection: ImapConnection,
  uids: UidSet,
  action: StoreAction,
  flags: string[],
  unchangedSince?: bigint,
): Promise<Stored> {
  const condition = unchangedSince === undefined ? [] : [[syntax('UNCHANGEDSINCE'), unchangedSince]];
  const skipped: (readonly UidRange[])[] = [];
  let hasMetExpunged = false;
  await runOnAll(connection, uids, {
    isChange: true,
    command: (set) => [syntax('UID STORE'), set, ...condition, syntax(`${action}.SILENT`), flags.map(atom)],
    onCompleted(completion) {
      const modified = completion.code?.name === 'MODIFIED' ? asBytes(completion.code.values[0]) : null;
      if (modified === null) checkOk(completion);
      else skipped.push(readUidSet(modified).ranges);
      // MODIFIED comes with NO when other messages have been expunged (RFC 4551 section 3.2, example 11).
      hasMetExpunged ||= completion.status !== 'OK' || metExpunged(completion);
    },
  });
  return { modified: UidSet.ofRanges(skipped.flat()), metExpunged: hasMetExpunged };
}

/** Removes those of the messages that are flagged `\Deleted` (RFC 4315). */
export function expungeUids(connection: ImapConnection, uids: UidSet): Promise<void> {
  return runOnAll(connection, uids, {
    isChange: true,
    command: (set) => [syntax('UID EXPUNGE'), set],
    onCompleted: checkOk,
  });
}

/** `onCopied` gets each copy's UID from COPYUID, or null without it. A MOVE may report copies and then fail. */
export async function copyOrMove(
  connection: ImapConnection,
  verb: 'COPY' | 'MOVE',
  uids: UidSet,
  target: ByteString,
  onCopied: (original: number, copy: number | null) => void,
): Promise<void> {
  let hasCopyUid = false;
  function collect(response: UntaggedResponse): void {
    if (response.kind !== 'status' || response.code?.name !== 'COPYUID') return;
    const [originals = [], made = []] = response.code.values.slice(1).map((set) => numbersInOrder(set));
    hasCopyUid = true;
    for (const [index, uid] of originals.entries()) if (uids.has(uid)) onCopied(uid, made[index] ?? null);
  }
  await runOnAll(connection, uids, {
    limit: copyLimit(connection),
    isChange: true,
    command: (set) => [syntax(`UID ${verb}`), set, mailboxArgument(target)],
    onUntagged: collect,
    onCompleted(completion, done) {
      checkOk(completion);
      collect(completion);
      if (!hasCopyUid) for (const uid of done.toArray()) onCopied(uid, null);
      hasCopyUid = false;
    },
  });
}
