import { limitError } from '../../config/limit-error.js';
import type { PinnedRef } from '../open-mailbox.js';

/** Facts about one message that never change. The first number is its UID. */
export type Row = [uid: number, ...facts: number[]];

/** The messages that some work is about. */
export interface Subset {
  ref: PinnedRef;
  /** Ascending. */
  uids: number[];
  /** They are all of the mailbox, so any other indexed message has been expunged. */
  isWhole: boolean;
}

/** Passes each row that it reads to `add`. A row that is not `isLasting` serves this request alone. */
export type FetchRows = (missing: number[], add: (row: Row, isLasting?: boolean) => void) => Promise<void>;

/** Limits work that the gateway does in the server's place, since it must fetch data for every message. */
export function checkRowCount(
  { context: { limits } }: PinnedRef,
  count: number,
  work: 'sort' | 'thread' | 'merge mailboxes' | 'search by attachmentType',
): void {
  if (count <= limits.maxSortedMessages) return;
  const what = `The mail server cannot ${work}, and ${count} messages are too many for the gateway. Add a filter`;
  throw limitError('not_supported', what, limits, 'maxSortedMessages');
}

/** The rows of these messages, in UID order. Only those that the index lacks are fetched. */
export function rowsOf({ ref, uids, isWhole }: Subset, kind: string, fetchRows: FetchRows): Promise<Row[]> {
  const { index } = ref.context.services;
  return index.exclusively(ref, kind, async () => {
    const rows = new Map((await index.read<Row[]>(ref, kind))?.map((row) => [row[0], row]));
    const unindexed = new Map<number, Row>();
    const missing = uids.filter((uid) => !rows.has(uid));
    try {
      if (missing.length > 0)
        await fetchRows(missing, (row, isLasting = true) => (isLasting ? rows : unindexed).set(row[0], row));
    } finally {
      // Also after a failure, so that the next request goes on from here.
      const kept = () => (isWhole ? uids.map((uid) => rows.get(uid)).filter(Boolean) : [...rows.values()]);
      if (missing.some((uid) => rows.has(uid))) await index.write(ref, kind, kept());
    }
    return uids.map((uid) => rows.get(uid) ?? unindexed.get(uid)).filter((row) => row !== undefined);
  });
}
