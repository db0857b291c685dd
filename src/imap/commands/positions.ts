import type { ImapConnection } from '../connection.js';
import { FetchCollector, uidOf } from '../responses/fetch.js';
import { syntax } from '../wire/encoder.js';
import { UidSet } from '../wire/uid-set.js';
import { attemptWithCut, batchesOf, exceedsLimit, messageLimit } from './message-limit.js';
import { fetchNumbers } from './messages.js';
import { searchUids } from './search.js';

// Finds messages by their position in the mailbox: by sequence number, or under UIDONLY (RFC 9586) by PARTIAL (RFC 9394).

export const isUidOnly = ({ enabled }: ImapConnection): boolean => enabled.has('UIDONLY');

/** Whether any range of sequence numbers can be fetched or searched in one command. */
export const canUseNumbers = (connection: ImapConnection): boolean =>
  !isUidOnly(connection) && !exceedsLimit(connection);

/** Ascending. Undefined if the server refuses, or if a change meanwhile makes the answer ambiguous. */
async function uidsInPart(connection: ImapConnection, set: UidSet, range: string): Promise<number[] | undefined> {
  const [collector, removals] = [new FetchCollector(), connection.selected?.removals];
  const command = [syntax(`UID FETCH ${set} (UID) (PARTIAL ${range})`)];
  const { completion, cut } = await attemptWithCut(connection, command, { onUntagged: collector.add });
  // A response with flags is unsolicited, and may be about a message outside the range.
  const isClear = connection.selected?.removals === removals && !collector.messages.some((items) => items.has('FLAGS'));
  if (completion.status !== 'OK' || cut || !isClear) return undefined;
  return collector.result((uid) => set.has(uid)).map(([uid]) => uid);
}

/** At most `count` of the highest UIDs in `set`, descending, after `skip` of them. Undefined unless PARTIAL gives them. */
export async function newestUids(
  connection: ImapConnection,
  set: UidSet,
  skip: number,
  count: number,
): Promise<number[] | undefined> {
  if (!connection.offers('PARTIAL')) return undefined;
  const found: number[] = [];
  for (let [rest, start] = [set, skip]; rest.size > 0 && found.length < count; start = 0) {
    const wanted = Math.min(count - found.length, messageLimit(connection));
    const uids = await uidsInPart(connection, rest, `-${start + 1}:-${start + wanted}`);
    if (!uids || uids.length > wanted) return undefined;
    found.push(...uids.toReversed());
    rest = uids.length < wanted ? UidSet.of([]) : rest.within(UidSet.below(uids[0] as number));
  }
  return found;
}

async function uidsByPartial(connection: ImapConnection, numbers: number[]) {
  if (!connection.offers('PARTIAL')) return undefined;
  const uids = new Map<number, number | null>();
  for (const number of numbers) {
    const found = await uidsInPart(connection, UidSet.ALL, `${number}:${number}`);
    if (found?.length !== 1) return undefined;
    uids.set(number, found[0] ?? null);
  }
  return uids;
}

async function uidsBySearch(connection: ImapConnection, numbers: number[]) {
  const all = await searchUids(connection, { keys: [syntax('ALL')] });
  return new Map(numbers.map((number) => [number, all[number - 1] ?? null]));
}

/** The UIDs of the messages at these positions, which count from 1. Under UIDONLY, each position costs a command. */
export async function uidsAtNumbers(
  connection: ImapConnection,
  numbers: number[],
): Promise<Map<number, number | null>> {
  if (isUidOnly(connection)) return (await uidsByPartial(connection, numbers)) ?? uidsBySearch(connection, numbers);
  const uids = new Map<number, number | null>();
  for (const part of batchesOf(connection, UidSet.of(numbers))) {
    const { messages } = await fetchNumbers(connection, `${part} (UID)`, new FetchCollector());
    for (const items of messages) uids.set(items.number, uidOf(items));
  }
  return uids;
}
