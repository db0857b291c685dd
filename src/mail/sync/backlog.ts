import { existingUids } from '../../imap/commands/search.js';
import { type UidRange, UidSet } from '../../imap/wire/uid-set.js';
import { type PinnedRef, readMailbox } from '../open-mailbox.js';
import { fromSteps, shortHash, toSteps } from './state.js';

/**
 * What a comparison has found and no page has had room for yet. Each set may be wider than the truth, which only makes a
 * later page repeat something.
 */
export interface Backlog {
  /** The messages that the client lacks. */
  unsent: UidSet;
  /** The messages whose flags it lacks. */
  stale: UidSet;
  /** Names the index entry that narrows `stale` down. */
  staleHash?: string;
}

export const MAX_BACKLOG_RANGES = 8;
export const NO_BACKLOG: Backlog = { unsent: UidSet.of([]), stale: UidSet.of([]) };
const PROBE_GROWTH = 8;

export const hasBacklog = ({ unsent, stale }: Backlog): boolean => unsent.size + stale.size > 0;

/** Fills all but the widest gaps, so that the set fits in a token. */
export function widened(set: UidSet): UidSet {
  const { ranges } = set;
  if (ranges.length <= MAX_BACKLOG_RANGES) return set;
  const gaps = ranges.slice(1).map(([first], index): UidRange => [(ranges[index] as UidRange)[1] + 1, first - 1]);
  gaps.sort((a, b) => a[1] - a[0] - (b[1] - b[0]));
  return set.plus(UidSet.ofRanges(gaps.slice(0, ranges.length - MAX_BACKLOG_RANGES)));
}

export async function readStale(ref: PinnedRef, { stale, staleHash }: Backlog): Promise<UidSet> {
  const steps = staleHash && (await ref.context.services.index.read<number[]>(ref, `stale.${staleHash}`));
  return steps ? fromSteps(steps).within(stale) : stale;
}

export async function saveStale(ref: PinnedRef, exact: UidSet): Promise<Omit<Backlog, 'unsent'>> {
  const stale = widened(exact);
  if (stale === exact) return { stale };
  const staleHash = shortHash(exact.toString());
  await ref.context.services.index.write(ref, `stale.${staleHash}`, toSteps(exact));
  return { stale, staleHash };
}

function highest({ ranges }: UidSet, count: number): UidSet {
  const taken: UidRange[] = [];
  for (let [index, left] = [ranges.length - 1, count]; index >= 0 && left > 0; index--) {
    const [first, last] = ranges[index] as UidRange;
    taken.push([Math.max(first, last - left + 1), last]);
    left -= last - first + 1;
  }
  return UidSet.ofRanges(taken);
}

/**
 * At most `count` UIDs of `set`, descending, which leave out no newer message. Unless the `existing` UIDs are known, it
 * searches from the top in growing steps, so that a page costs about the same in a mailbox of any size.
 */
export async function newestAmong(ref: PinnedRef, set: UidSet, count: number, existing?: UidSet): Promise<number[]> {
  if (existing || set.size < count)
    return highest(existing?.within(set) ?? set, count)
      .toArray()
      .reverse();
  return readMailbox(ref, async ({ connection }) => {
    let found: number[] = [];
    for (let [rest, span] = [set, 2 * count]; rest.size > 0 && found.length < count; span *= PROBE_GROWTH) {
      const part = highest(rest, span);
      found = found.concat((await existingUids(connection, part)).reverse());
      rest = rest.without(part);
    }
    return found.slice(0, count);
  });
}
