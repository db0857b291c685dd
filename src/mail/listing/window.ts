import { uidsNumbered } from '../../imap/commands/messages.js';
import { canUseNumbers, newestUids } from '../../imap/commands/positions.js';
import { canSearchInPart, searchInPart, searchNumbers } from '../../imap/commands/search.js';
import { syntax } from '../../imap/wire/encoder.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { OpenMailbox, PinnedRef } from '../open-mailbox.js';
import { isExact, type Search } from '../search/filter.js';
import { criteriaOf } from '../search/find.js';
import { needsLocalMatch } from '../search/local-match.js';
import type { Cursor } from './cursor.js';
import type { Order } from './order.js';
import { indexAfter, orderedUids } from './sorting.js';

export interface WantedWindow {
  search: Search | undefined;
  order: Order;
  limit: number;
  cursor: Cursor | undefined;
  /** How many matches to skip, where there is no cursor. */
  offset: number;
}

/** Which messages a page has. */
export interface Window {
  matched: number;
  /** How many matches come before it. */
  start: number;
  uids: number[];
  /** Undefined on the last page. Zero if there is a next page whose first UID is not needed. */
  nextUid: number | undefined;
}

// How far the cursor's message may shift between two pages before all matches must be listed to find it.
const SLACK = 100;

/** How many messages have a lower UID. */
export async function countBelow({ connection, total }: OpenMailbox, uid: number): Promise<number> {
  if (total === 0 || connection.isImap2bis) return Math.min(total, uid - 1);
  const [own] = await searchNumbers(connection, [syntax('UID'), uid]);
  if (own !== undefined) return own - 1;
  const lower = await searchNumbers(connection, [syntax(`UID 1:${uid}`)]);
  return lower.reduce((highest, number) => Math.max(highest, number), 0);
}

export const isNewestFirst = ({ search, order }: WantedWindow): boolean =>
  !search && !order.imapKey && order.isDescending;

/**
 * The sequence numbers of the newest-first page that begins at `last`, whose cost does not grow with the mailbox.
 * `last` is 0 if it is empty.
 */
export function numbersFrom(last: number, total: number, limit: number) {
  const first = Math.max(1, last - limit + 1);
  return { first, last, place: { matched: total, start: total - last, nextUid: first > 1 ? 0 : undefined } };
}

async function newestFirst(mailbox: OpenMailbox, { limit, cursor, offset }: WantedWindow): Promise<Window> {
  const { connection, total } = mailbox;
  const top = cursor ? await countBelow(mailbox, cursor.lastUid) : Math.max(0, total - offset);
  const { first, last, place } = numbersFrom(top, total, limit);
  if (last === 0 || connection.isImap2bis)
    return { ...place, uids: Array.from({ length: last - first + 1 }, (_, index) => last - index) };
  return { ...place, uids: (await uidsNumbered(connection, first, last)).reverse() };
}

/** The same page without sequence numbers. After a cursor, `start` is the one that the cursor has counted. */
async function newestByUid(
  { connection, total }: OpenMailbox,
  { limit, cursor, offset }: WantedWindow,
): Promise<Window | undefined> {
  const start = cursor?.mark ?? offset;
  const [set, skip] = cursor ? [UidSet.below(cursor.lastUid), 0] : [UidSet.ALL, offset];
  const uids = skip >= total ? [] : await newestUids(connection, set, skip, limit + 1);
  if (!uids || (!cursor && uids.length < Math.min(limit + 1, total - skip))) return undefined;
  return { matched: total, start, uids: uids.slice(0, limit), nextUid: uids[limit] };
}

/**
 * Fetches only the matches around the page, by PARTIAL. Undefined unless they include the cursor's message and the
 * whole page.
 */
async function byPartial(
  { connection }: OpenMailbox,
  { search, order, limit, cursor, offset }: WantedWindow,
): Promise<Window | undefined> {
  let skipped = cursor ? Math.max(0, cursor.mark - SLACK) : offset;
  const found = await searchInPart(connection, criteriaOf(search), order.imapKey, (count) => {
    skipped = Math.min(skipped, count - 1);
    const end = Math.min(count, (cursor ? cursor.mark + SLACK : offset) + limit + 1);
    return order.isDescending ? [count - end + 1, count - skipped] : [skipped + 1, end];
  });
  if (!found) return undefined;
  const around = order.isDescending ? found.uids.reverse() : found.uids;
  const index = cursor ? around.indexOf(cursor.lastUid) + 1 : offset - Math.max(0, skipped);
  const isWhole = around.length > index + limit || skipped + around.length === found.count;
  if (!isWhole || (cursor && index === 0)) return undefined;
  return {
    matched: found.count,
    start: skipped + index,
    uids: around.slice(index, index + limit),
    nextUid: around[index + limit],
  };
}

/** Undefined if finding the page needs the list of all matches. */
export async function findCheapWindow(mailbox: OpenMailbox, wanted: WantedWindow): Promise<Window | undefined> {
  const { search, order } = wanted;
  if (isNewestFirst(wanted)) return (canUseNumbers(mailbox.connection) ? newestFirst : newestByUid)(mailbox, wanted);
  if (needsLocalMatch(mailbox.connection, search)) return undefined;
  return isExact(search) && canSearchInPart(mailbox.connection, order.imapKey) ? byPartial(mailbox, wanted) : undefined;
}

export async function findWindowAmongAll(
  ref: PinnedRef,
  { search, order, limit, cursor, offset }: WantedWindow,
): Promise<Window> {
  const all = await orderedUids(ref, search, order);
  const start = cursor ? await indexAfter(ref, all, order, cursor) : offset;
  return { matched: all.length, start, uids: all.slice(start, start + limit), nextUid: all[start + limit] };
}
