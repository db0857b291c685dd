import { type Row, rowsOf, type Subset } from '../index/rows.js';
import type { PinnedRef } from '../open-mailbox.js';
import { visitAll } from './batches.js';
import { compareIn, type Keyed, type Order, parseOrder } from './order.js';
import type { ListedMessage } from './summaries.js';

// Sorting for a server without SORT. Everything here is in ascending order.

// The facts in a row of the index, after the UID.
const NUMERIC_ORDERS = ['date', 'receivedAt', 'size'].map((name) => parseOrder(name));

async function byNumber(subset: Subset, column: number): Promise<number[]> {
  const rows = await rowsOf(subset, 'dates', async (missing, add) => {
    const keep = ({ summary }: ListedMessage) =>
      add([summary.uid, ...NUMERIC_ORDERS.map(({ keyOf }) => Number(keyOf(summary)))], !summary.unreadable);
    await visitAll(subset.ref, missing, 'envelope', keep);
  });
  const keyOf = (row: Row) => row[column + 1] as number;
  return rows.sort((a, b) => keyOf(a) - keyOf(b) || a[0] - b[0]).map(([uid]) => uid);
}

/** Messages that have been expunged are left out. */
async function readKeys(ref: PinnedRef, uids: number[], order: Order): Promise<(Keyed & { isReadable: boolean })[]> {
  const keys = new Map<number, Keyed & { isReadable: boolean }>();
  const ascending = uids.toSorted((a, b) => a - b);
  await visitAll(ref, ascending, 'envelope', ({ summary }) => {
    keys.set(summary.uid, { uid: summary.uid, key: order.keyOf(summary), isReadable: !summary.unreadable });
  });
  return [...keys.values()];
}

/** Places all of `added` by binary search, with one FETCH for each step. Undefined if a probed message is unreadable. */
async function merged(ref: PinnedRef, sorted: number[], added: Keyed[], order: Order): Promise<number[] | undefined> {
  const searches = added.map((keyed) => ({ keyed, low: 0, high: sorted.length }));
  const middleOf = ({ low, high }: { low: number; high: number }) => (low + high) >>> 1;
  for (let open = searches; open.length > 0; open = open.filter(({ low, high }) => low < high)) {
    const probed = await readKeys(ref, [...new Set(open.map((each) => sorted[middleOf(each)] as number))], order);
    const keys = new Map(probed.map((keyed) => [keyed.uid, keyed]));
    for (const search of open) {
      const probe = keys.get(sorted[middleOf(search)] as number);
      if (!probe?.isReadable) return undefined;
      if (compareIn(order, probe, search.keyed) < 0) search.low = middleOf(search) + 1;
      else search.high = middleOf(search);
    }
  }
  searches.sort((a, b) => compareIn(order, a.keyed, b.keyed));
  const pieces = searches.map(({ keyed, low }, index) => [
    ...sorted.slice(searches[index - 1]?.low ?? 0, low),
    keyed.uid,
  ]);
  return pieces.flat().concat(sorted.slice(searches.at(-1)?.low ?? 0));
}

/** The index may hold no subject or address, so it holds only the resulting order. */
function byText({ ref, uids, isWhole }: Subset, order: Order, kind: string): Promise<number[]> {
  const { index } = ref.context.services;
  return index.exclusively(ref, kind, async () => {
    const [wanted, indexed] = [new Set(uids), (await index.read<number[]>(ref, kind)) ?? []];
    const known = indexed.filter((uid) => wanted.has(uid));
    for (const uid of known) wanted.delete(uid);
    if (wanted.size === 0) return known;

    const added = await readKeys(ref, [...wanted], order);
    const isWorthProbing = known.length > 0 && added.length * Math.log2(known.length) < known.length;
    const placed = isWorthProbing ? await merged(ref, known, added, order) : undefined;
    const read = placed ? added : added.concat(await readKeys(ref, known, order));
    const sorted = placed ?? read.sort((a, b) => compareIn(order, a, b)).map(({ uid }) => uid);
    const unreadable = new Set(read.flatMap(({ uid, isReadable }) => (isReadable ? [] : uid)));
    if (isWhole || sorted.length > indexed.length)
      await index.write(
        ref,
        kind,
        sorted.filter((uid) => !unreadable.has(uid)),
      );
    return sorted;
  });
}

export async function sortLocally(subset: Subset, { imapKey, keyOf, name }: Order): Promise<number[]> {
  const column = NUMERIC_ORDERS.findIndex((order) => order.imapKey === imapKey);
  return column >= 0
    ? byNumber(subset, column)
    : byText(subset, { name, imapKey, keyOf, isDescending: false }, `order.${imapKey}`);
}
