import { MAX_UID } from '../../imap/wire/uid-set.js';
import type { Extras, Mailbox } from '../mailboxes/list.js';
import { type MailboxRef, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { BatchMeter } from './batch-meter.js';
import { type Batches, inBatches, readAll } from './batches.js';
import { checkCursor, formatCursor, parseCursor } from './cursor.js';
import type { Wanted } from './fetch-summaries.js';
import { describeOpen, type Found, readNewest } from './newest-page.js';
import type { Order, SortKey } from './order.js';
import { type Detail, type Projection, partsOf } from './summaries.js';
import { findCheapWindow, findWindowAmongAll, isNewestFirst, type WantedWindow } from './window.js';

export interface PageRequest {
  search: Search | undefined;
  limit: number;
  cursor: string | undefined;
  detail: Detail;
}

export interface Page<Item> {
  ref: PinnedRef;
  mailbox: Mailbox;
  matched: number;
  /** A page whose summaries are too large to be held is streamed. */
  batches: Batches<Item>;
  nextCursor: string | null;
}

const LAST_FEW = 3;

async function findPage<Item>(
  given: MailboxRef,
  window: WantedWindow,
  wanted: Wanted<Item>,
  extras: Extras,
): Promise<Found<Item>> {
  const { level, bodies } = partsOf(wanted.detail);
  const isUsual = isNewestFirst(window) && level !== 'preview' && !bodies && !extras.deleted;
  const meter = isUsual ? await BatchMeter.reserve(given.context.memory, window.limit) : undefined;
  const newest = meter ? await readNewest(given, window, wanted, extras, meter) : given;
  if ('uids' in newest) return newest;
  meter?.release();

  const [ref, cheap, mailbox] = await readMailbox(newest, async (open) => {
    checkCursor(window.cursor, open.ref);
    return [open.ref, await findCheapWindow(open, window), await describeOpen(open, open, extras)] as const;
  });
  const found = cheap ?? (await findWindowAmongAll(ref, window));
  return { ...found, ref, mailbox, batches: await inBatches(ref, found.uids, wanted.detail, wanted.project, meter) };
}

export async function readPage<Item>(
  given: MailboxRef,
  request: PageRequest & { offset: number; order: Order; extras: Extras },
  project: Projection<Item>,
): Promise<Page<Item>> {
  const { search, order, limit, offset, detail, extras } = request;
  const sortedBy = order.imapKey && order.name;
  const cursor = parseCursor(request.cursor, sortedBy);
  const keys = new Map<number, SortKey>();
  const keepKey: Projection<unknown> = ({ summary }) => keys.set(summary.uid, order.keyOf(summary));
  const withKey: Projection<Item> = (message) => {
    if (sortedBy) keepKey(message);
    return project(message);
  };
  const found = await findPage(given, { search, order, limit, cursor, offset }, { detail, project: withKey }, extras);
  const { ref, mailbox, batches, matched, start, uids, nextUid } = found;
  if (nextUid === undefined) return { ref, mailbox, matched, batches, nextCursor: null };

  // The cursor is sent before a streamed page's last message has been fetched.
  if (sortedBy && !Array.isArray(batches)) await readAll(ref, uids.slice(-LAST_FEW), keepKey);
  // If all of this page has just been expunged, the next one begins where this one did.
  const lastUid =
    (Array.isArray(batches) ? uids.findLast((uid) => keys.has(uid)) : undefined) ??
    uids.at(-1) ??
    cursor?.lastUid ??
    MAX_UID;
  const lastKey = keys.get(uids.findLast((uid) => keys.has(uid)) ?? 0) ?? cursor?.sorted?.lastKey ?? 0;
  const sorted = sortedBy ? { order: sortedBy, nextUid, lastKey } : undefined;
  const nextCursor = formatCursor({ uidValidity: ref.uidValidity, lastUid, mark: start + uids.length, sorted });
  return { ref, mailbox, matched, batches, nextCursor };
}
