/** Messages at consecutive positions that got consecutive UIDs. `uid` is null without UIDPLUS. */
type Run = [position: number, count: number, uid: number | null];

/** How far an import has got. docs/formats.md describes it as it is stored. */
export interface ImportProgress {
  /** The file's size, if its request gave one. */
  length?: number;
  uidValidity: number | null;
  /** Nothing is left to do for the messages up to this position. */
  settled: number;
  /** The last position of the last batch that was begun, and that message's digest. */
  reached: number;
  digest: string;
  stored: Run[];
  /** The positions that were sent and not answered, and the mailbox's UIDNEXT before that. */
  inDoubt: number[];
  uidNext: number | null;
  isComplete: boolean;
}

export const noProgress = (): ImportProgress => ({
  uidValidity: null,
  settled: 0,
  reached: 0,
  digest: '',
  stored: [],
  inDoubt: [],
  uidNext: null,
  isComplete: false,
});

export function noteStored({ stored }: ImportProgress, position: number, uid: number | null): void {
  const last = stored.at(-1);
  const continues = last && position === last[0] + last[1] && uid === (last[2] === null ? null : last[2] + last[1]);
  if (continues) last[1]++;
  else stored.push([position, 1, uid]);
}

/** The UIDs of the stored messages after a position, by their positions, ascending. */
export function storedAfter({ stored }: ImportProgress, after = 0): Map<number, number | null> {
  const uids = new Map<number, number | null>();
  for (const [first, count, uid] of stored.toSorted((a, b) => a[0] - b[0]))
    for (let index = Math.max(0, after + 1 - first); index < count; index++)
      uids.set(first + index, uid === null ? null : uid + index);
  return uids;
}

/** What a client is told of an import that may not be complete. */
export function reportOf(progress: ImportProgress) {
  const stored = storedAfter(progress);
  return { imported: stored.size, uids: Object.fromEntries(stored), inDoubt: progress.inDoubt };
}
