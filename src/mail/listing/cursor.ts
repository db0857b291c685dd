import { invalidRequest } from '../../common/errors.js';
import { checkUidValidity } from '../../imap/selected.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import type { PinnedRef } from '../open-mailbox.js';
import type { SortKey } from './order.js';

/** A cursor names messages instead of an offset, so new or expunged mail does not shift pages. See docs/formats.md. */
export interface Cursor {
  uidValidity: number;
  /** The last message shown. */
  lastUid: number;
  /** For messages: how many were shown, as a hint for PARTIAL. For threads: the highest UID at the first page. */
  mark: number;
  /** Set unless the order is by UID. `nextUid` and `lastKey` find the position if the last message was expunged. */
  sorted?: { order: string; nextUid: number; lastKey: SortKey };
}

const CURSOR = /^1\.(\d{1,20})\.([1-9]\d{0,9})\.(\d{1,10})(?:\.([\w-]+))?$/;

const notOurs = () => invalidRequest('cursor is invalid, or was issued for a different sort.');

export function formatCursor({ uidValidity, lastUid, mark, sorted }: Cursor): string {
  const rest = sorted && Buffer.from(JSON.stringify([sorted.order, sorted.nextUid, sorted.lastKey]));
  return `1.${uidValidity}.${lastUid}.${mark}${rest ? `.${rest.toString('base64url')}` : ''}`;
}

function parseSorted(encoded: string): Cursor['sorted'] {
  try {
    const [order, nextUid, lastKey]: unknown[] = JSON.parse(Buffer.from(encoded, 'base64url').toString());
    const isKey = typeof lastKey === 'string' || typeof lastKey === 'number';
    if (typeof order === 'string' && typeof nextUid === 'number' && isKey) return { order, nextUid, lastKey };
  } catch {
    // Refused below.
  }
  throw notOurs();
}

/** `sortedBy` is the name of the order, unless that is by UID. */
export function parseCursor(text: string | undefined, sortedBy?: string): Cursor | undefined {
  if (!text) return undefined;
  const [, uidValidity, lastUid, mark, rest] = CURSOR.exec(text) ?? [];
  const sorted = rest === undefined ? undefined : parseSorted(rest);
  if (!(Number(lastUid) <= MAX_UID) || sorted?.order !== sortedBy) throw notOurs();
  return { uidValidity: Number(uidValidity), lastUid: Number(lastUid), mark: Number(mark), sorted };
}

export function checkCursor(cursor: Cursor | undefined, { uidValidity }: PinnedRef): void {
  checkUidValidity(cursor?.uidValidity, uidValidity);
}
