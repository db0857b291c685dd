import { isUidOnly, uidsAtNumbers } from '../../imap/commands/positions.js';
import { existingUids } from '../../imap/commands/search.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { OpenMailbox } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { findUids } from '../search/find.js';
import type { Subset } from './rows.js';

interface UidsEntry {
  uidNext: number;
  /** All UIDs below `uidNext`, as `UidSet` writes them. */
  uids: string;
}

/** Message `number` is at `index` of the known UIDs. Both count from 1. */
type Anchor = readonly [number: number, index: number];

const SAMPLES = 16;
// Beyond this, sampling would fetch more than a search of all UIDs does.
const MAX_SAMPLED_SHARE = 1 / 500;
// Under UIDONLY each sample is a command, so a gap is halved, and fewer expunges are worth finding that way.
const MAX_SAMPLED_SHARE_BY_PARTIAL = 1 / 10_000;
// Below this, the list of all UIDs costs less than the index does.
const MIN_INDEXED = 1000;

/** Counts from 1. It is 0 for a UID that is not there. */
export function positionIn(sorted: readonly number[], uid: number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as number) < uid) low = middle + 1;
    else high = middle;
  }
  return sorted[low] === uid ? low + 1 : 0;
}

function samplesBetween([low]: Anchor, [high]: Anchor, samples: number): number[] {
  const step = Math.ceil((high - low) / (samples + 1));
  return Array.from({ length: Math.ceil((high - low) / step) - 1 }, (_, index) => low + (index + 1) * step);
}

/**
 * Finds which of the `known` UIDs are left, given that they are now messages 1 to `count`. A message's number has fallen
 * by how many were expunged before it, so a few samples show where to look closer. Undefined if the server disagrees.
 */
async function bySampling(
  { connection }: OpenMailbox,
  known: readonly number[],
  count: number,
): Promise<number[] | undefined> {
  const gone = new Set<number>();
  let gaps: [Anchor, Anchor][] = [
    [
      [0, 0],
      [count + 1, known.length + 1],
    ],
  ];
  while (gaps.length > 0) {
    const wanted = gaps.map(([low, high]) => samplesBetween(low, high, isUidOnly(connection) ? 1 : SAMPLES));
    const uids = await uidsAtNumbers(connection, wanted.flat());
    const pairs = gaps.flatMap(([low, high], gap) => {
      const inner = (wanted[gap] ?? []).map((number): Anchor => [number, positionIn(known, uids.get(number) ?? 0)]);
      return [...inner, high].map((anchor, index): [Anchor, Anchor] => [inner[index - 1] ?? low, anchor]);
    });
    gaps = [];
    for (const [low, high] of pairs) {
      const missing = high[1] - low[1] - (high[0] - low[0]);
      if (missing < 0) return undefined;
      if (missing > 0 && high[0] - low[0] > 1) gaps.push([low, high]);
      else for (let index = 0; index < missing; index++) gone.add(low[1] + index);
    }
  }
  return known.filter((_, index) => !gone.has(index));
}

/** Brings a list of all UIDs below `from` up to date, in a few small commands. Undefined where that cannot be done. */
async function updated(
  mailbox: OpenMailbox,
  known: number[],
  from: number,
  uidNext: number,
): Promise<number[] | undefined> {
  const { connection, total } = mailbox;
  const { selected } = connection;
  const removals = selected?.removals;
  const added = uidNext > from ? await existingUids(connection, UidSet.ofRanges([[from, uidNext - 1]])) : [];
  const goneCount = known.length + added.length - total;
  const shareByPartial = connection.offers('PARTIAL') ? MAX_SAMPLED_SHARE_BY_PARTIAL : 0;
  const canSample =
    goneCount > 0 && goneCount <= known.length * (isUidOnly(connection) ? shareByPartial : MAX_SAMPLED_SHARE);
  const kept = goneCount === 0 ? known : canSample ? await bySampling(mailbox, known, total - added.length) : undefined;
  // An expunge since the SELECT has renumbered the messages.
  return kept && selected?.removals === removals && selected?.state.total === total ? kept.concat(added) : undefined;
}

/** Every UID of the mailbox, ascending. With scattered UIDs, or without ESEARCH, a search costs 7 bytes for each. */
export async function allUids(mailbox: OpenMailbox): Promise<number[]> {
  const { ref, uidNext, total, keepsUids } = mailbox;
  if (uidNext === null || !keepsUids || total < MIN_INDEXED) return findUids(mailbox, {});
  const { index } = ref.context.services;
  const entry = await index.read<UidsEntry>(ref, 'uids');
  const known = entry && entry.uidNext <= uidNext ? UidSet.parse(entry.uids).toArray() : undefined;
  const uids =
    (entry && known && (await updated(mailbox, known, entry.uidNext, uidNext))) ?? (await findUids(mailbox, {}));
  const isCurrent = entry?.uidNext === uidNext && known?.length === uids.length;
  const below = uids.filter((uid) => uid < uidNext);
  if (!isCurrent && below.length > 0) await index.write(ref, 'uids', { uidNext, uids: UidSet.of(below).toString() });
  return uids;
}

/** The messages that match, for work that uses the index. */
export async function subsetOf(mailbox: OpenMailbox, search: Search | undefined): Promise<Subset> {
  const uids = await (search ? findUids(mailbox, { search }) : allUids(mailbox));
  return { ref: mailbox.ref, uids, isWhole: !search };
}
