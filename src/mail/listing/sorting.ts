import { canArrange, sortUids } from '../../imap/commands/search.js';
import { checkRowCount } from '../index/rows.js';
import { subsetOf } from '../index/uids.js';
import { type PinnedRef, readMailbox, requireMemory } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { BYTES_PER_UID, criteriaOf, refine } from '../search/find.js';
import { needsLocalMatch } from '../search/local-match.js';
import { readAll } from './batches.js';
import type { Cursor } from './cursor.js';
import { sortLocally } from './local-sort.js';
import { compareIn, type Keyed, type Order } from './order.js';

const BYTES_PER_SORT_KEY = 300;

/** All matching UIDs in order, by SORT (RFC 5256 §3) if the server has it. */
export async function orderedUids(ref: PinnedRef, search: Search | undefined, order: Order): Promise<number[]> {
  const { imapKey, isDescending } = order;
  const found = await readMailbox(ref, async (mailbox) => {
    const sortsLocally =
      imapKey !== undefined && (!canArrange(mailbox.connection, 'SORT') || needsLocalMatch(mailbox.connection, search));
    requireMemory(mailbox, sortsLocally ? BYTES_PER_SORT_KEY : BYTES_PER_UID);
    if (sortsLocally) return subsetOf(mailbox, search);
    if (!imapKey) return (await subsetOf(mailbox, search)).uids;
    return refine(mailbox, await sortUids(mailbox.connection, imapKey, criteriaOf(search)), search);
  });
  if (!Array.isArray(found)) checkRowCount(ref, found.uids.length, 'sort');
  const uids = Array.isArray(found) ? found : await sortLocally(found, order);
  // The server's REVERSE is not used, as it would leave messages with equal keys oldest first.
  return isDescending ? uids.reverse() : uids;
}

/** The index of the first of `uids` that comes after the cursor. */
export async function indexAfter(ref: PinnedRef, uids: number[], order: Order, cursor: Cursor): Promise<number> {
  const { lastUid, sorted } = cursor;
  if (uids.includes(lastUid)) return uids.indexOf(lastUid) + 1;
  if (sorted && uids.includes(sorted.nextUid)) return uids.indexOf(sorted.nextUid);

  async function keyed(uid: number): Promise<Keyed | undefined> {
    if (!sorted) return { uid, key: uid };
    return (await readAll(ref, [uid], ({ summary }) => ({ uid, key: order.keyOf(summary) })))?.[0];
  }
  const last = { uid: lastUid, key: sorted?.lastKey ?? lastUid };
  let [low, high] = [0, uids.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    const probe = await keyed(uids[middle] as number);
    // That message was expunged just now.
    if (!probe) uids.splice(middle, 1);
    if (!probe) high--;
    else if (compareIn(order, probe, last) > 0) high = middle;
    else low = middle + 1;
  }
  return low;
}
