import type { ImapConnection } from '../connection.js';
import { metExpunged, refusal } from '../failures.js';
import { FetchCollector, type FetchedItems, uidOf } from '../responses/fetch.js';
import { type FlaggedMessage, FlagUpdates } from '../responses/flag-updates.js';
import { numbersInOrder, readUidSet } from '../responses/search.js';
import { asBytes } from '../responses/values.js';
import { type Argument, atom, syntax } from '../wire/encoder.js';
import type { UntaggedResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { UidSet } from '../wire/uid-set.js';
import { fetchFromImap2bis } from './imap2bis.js';
import { mailboxArgument } from './select.js';

// RFC 7162 asks clients to keep a command within 8,192 bytes. This leaves room for the rest of it.
export const MAX_SET_LENGTH = 7000;

/** Gets each message as it arrives. If it returns true, the message is left out of the result. */
export type Take = (uid: number, items: FetchedItems) => boolean;

function collectorFor(isWanted: (uid: number, number: number) => boolean, take: Take | undefined): FetchCollector {
  return new FetchCollector((items) => {
    const uid = uidOf(items);
    return uid !== null && take !== undefined && isWanted(uid, items.number) && take(uid, items);
  });
}

export const setArgument = (uids: UidSet): Argument => syntax(uids.toString());

/** Runs FETCH or UID FETCH. Messages that another client has just expunged are left out, and fail nothing. */
async function fetch<Collector extends Pick<FetchCollector, 'add'>>(
  connection: ImapConnection,
  command: Argument[],
  collector: Collector,
): Promise<Collector> {
  const completion = await connection.attempt(command, { onUntagged: collector.add });
  if (completion.status !== 'OK' && !metExpunged(completion)) throw refusal(completion);
  return collector;
}

/**
 * Fetches a range of sequence numbers, and returns the messages in UID order. A server may not renumber during FETCH.
 */
export async function fetchNumbered(
  connection: ImapConnection,
  first: number,
  last: number,
  items: string,
  take?: Take,
): Promise<[uid: number, items: FetchedItems][]> {
  const isWanted = (_: number, number: number) => number >= first && number <= last;
  const collector = collectorFor(isWanted, take);
  await fetch(connection, [syntax(`FETCH ${first}:${last} ${items}`)], collector);
  return collector.result(isWanted);
}

/** The UIDs of the messages with these sequence numbers. */
export async function uidsAtNumbers(
  connection: ImapConnection,
  numbers: number[],
): Promise<Map<number, number | null>> {
  const uids = new Map<number, number | null>();
  for (const part of UidSet.of(numbers).split(MAX_SET_LENGTH)) {
    const { messages } = await fetch(
      connection,
      [syntax('FETCH'), setArgument(part), syntax('(UID)')],
      new FetchCollector(),
    );
    for (const items of messages) uids.set(items.number, uidOf(items));
  }
  return uids;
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
  const fetched: [number, FetchedItems][][] = [];
  for (const part of uids.split(MAX_SET_LENGTH)) {
    if (connection.isImap2bis) {
      fetched.push(await fetchFromImap2bis(connection, part, items));
      continue;
    }
    const collector = collectorFor((uid) => part.has(uid), take);
    await fetch(connection, [syntax('UID FETCH'), setArgument(part), syntax(items)], collector);
    fetched.push(collector.result((uid) => part.has(uid)));
  }
  return fetched.flat();
}

/** The flags of the messages below a UID: all, or those changed after a mod-sequence. */
export async function fetchFlagsBelow(
  connection: ImapConnection,
  uidNext: number,
  changedSince?: string,
): Promise<FlaggedMessage[]> {
  if (uidNext <= 1) return [];
  const condition = changedSince === undefined ? '' : ` (CHANGEDSINCE ${changedSince})`;
  const updates = await fetch(
    connection,
    [syntax(`UID FETCH 1:${uidNext - 1} (UID FLAGS)${condition}`)],
    new FlagUpdates(),
  );
  return updates.messagesBelow(uidNext);
}

export type StoreAction = 'FLAGS' | '+FLAGS' | '-FLAGS';

/** Returns the UIDs that were not updated because they changed after `unchangedSince` (RFC 7162). */
export async function store(
  connection: ImapConnection,
  uids: UidSet,
  action: StoreAction,
  flags: string[],
  unchangedSince?: bigint,
): Promise<UidSet> {
  const condition = unchangedSince === undefined ? [] : [[syntax('UNCHANGEDSINCE'), unchangedSince]];
  const command = [syntax('UID STORE'), setArgument(uids), ...condition, syntax(`${action}.SILENT`), flags.map(atom)];
  const completion = await connection.attempt(command);
  const modified = completion.code?.name === 'MODIFIED' ? asBytes(completion.code.values[0]) : null;
  if (completion.status !== 'OK' && modified === null) throw refusal(completion);
  return modified === null ? UidSet.of([]) : readUidSet(modified);
}

/** Returns the FETCH response to the STORE. The server may send none if the flags did not change. */
export async function storeAndFetch(
  connection: ImapConnection,
  uid: number,
  action: StoreAction,
  flags: string[],
): Promise<FetchedItems | undefined> {
  const collector = new FetchCollector();
  const { status } = await connection.attempt([syntax('UID STORE'), uid, syntax(action), flags.map(atom)], {
    onUntagged: collector.add,
  });
  return status === 'OK' ? collector.result((each) => each === uid)[0]?.[1] : undefined;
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
  collect(
    await connection.run([syntax(`UID ${verb}`), setArgument(uids), mailboxArgument(target)], { onUntagged: collect }),
  );
  if (!hasCopyUid) for (const uid of uids.toArray()) onCopied(uid, null);
}
