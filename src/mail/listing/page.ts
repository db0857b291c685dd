import { withRetry } from '../../accounts/acquire.js';
import { fetchNumbered } from '../../imap/commands/messages.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { describeMailbox, type Extras, type Mailbox } from '../mailboxes/list.js';
import { type MailboxRef, type OpenMailbox, openMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { checkCursor, formatCursor, parseCursor } from './cursor.js';
import type { Order } from './order.js';
import {
  type Detail,
  type ListedMessage,
  mayBeUnreadableMessage,
  readSummaries,
  summaryItems,
  toListed,
} from './summaries.js';
import {
  findCheapWindow,
  findWindowAmongAll,
  isNewestFirst,
  numbersOf,
  type WantedWindow,
  type Window,
} from './window.js';

export interface PageRequest {
  search: Search | undefined;
  limit: number;
  cursor: string | undefined;
  detail: Detail;
}

export interface Page {
  ref: PinnedRef;
  mailbox: Mailbox;
  matched: number;
  messages: ListedMessage[];
  nextCursor: string | null;
}

interface Found extends Window {
  ref: PinnedRef;
  mailbox: Mailbox;
  messages: ListedMessage[];
}

/** A server may refuse STATUS on the selected mailbox. */
async function describeOpen(open: OpenMailbox, extras: Extras): Promise<Mailbox> {
  const { connection, wireName, total, uidNext, uidValidity, highestModseq } = open;
  const mailbox = await describeMailbox(connection, wireName, extras);
  return mailbox.total === null ? { ...mailbox, total, uidNext, uidValidity, highestModseq } : mailbox;
}

/** The usual page, in two round trips. Undefined if the page needs the general path. */
async function readNewest(
  ref: MailboxRef,
  wanted: WantedWindow,
  detail: Detail,
  extras: Extras,
): Promise<Found | undefined> {
  if (!isNewestFirst(wanted) || detail === 'preview' || extras.deleted) return undefined;
  return withRetry(ref.context, async (connection) => {
    if (connection.isImap2bis) return undefined;
    const open = await openMailbox(connection, ref, 'read');
    checkCursor(wanted.cursor, open.ref);
    const { first, last, place } = await numbersOf(open, wanted);
    const [fetched, mailbox] = await Promise.allSettled([
      last === 0 ? [] : fetchNumbered(connection, first, last, `(UID ${summaryItems(open, detail)})`),
      describeOpen(open, extras),
    ]);
    // One unreadable message may be the cause. The general path isolates it, or reports the error.
    if (fetched.status === 'rejected' && mayBeUnreadableMessage(fetched.reason)) return undefined;
    if (fetched.status === 'rejected') throw fetched.reason;
    if (mailbox.status === 'rejected') throw mailbox.reason;
    const messages = fetched.value.reverse().map(([uid, items]) => toListed(open.ref, uid, items, detail));
    return { ...place, ref: open.ref, mailbox: mailbox.value, messages, uids: fetched.value.map(([uid]) => uid) };
  });
}

async function readAny(given: MailboxRef, wanted: WantedWindow, detail: Detail, extras: Extras): Promise<Found> {
  const [ref, cheap, mailbox] = await readMailbox(given, async (open) => {
    checkCursor(wanted.cursor, open.ref);
    return [open.ref, await findCheapWindow(open, wanted), await describeOpen(open, extras)] as const;
  });
  const window = cheap ?? (await findWindowAmongAll(ref, wanted));
  return { ...window, ref, mailbox, messages: await readSummaries(ref, window.uids, detail) };
}

export async function readPage(
  given: MailboxRef,
  request: PageRequest & { offset: number },
  order: Order,
  extras: Extras,
): Promise<Page> {
  const sortedBy = order.imapKey && order.name;
  const cursor = parseCursor(request.cursor, sortedBy);
  const wanted = { search: request.search, order, limit: request.limit, cursor, offset: request.offset };
  const { ref, mailbox, messages, matched, start, uids, nextUid } =
    (await readNewest(given, wanted, request.detail, extras)) ?? (await readAny(given, wanted, request.detail, extras));
  if (nextUid === undefined) return { ref, mailbox, matched, messages, nextCursor: null };

  const last = messages.at(-1)?.summary;
  // If all of this page has just been expunged, the next one begins where this one did.
  const lastKey = last ? order.keyOf(last) : (cursor?.sorted?.lastKey ?? 0);
  const nextCursor = formatCursor({
    uidValidity: ref.uidValidity,
    lastUid: last?.uid ?? uids.at(-1) ?? cursor?.lastUid ?? MAX_UID,
    mark: start + uids.length,
    sorted: sortedBy ? { order: sortedBy, nextUid, lastKey } : undefined,
  });
  return { ref, mailbox, matched, messages, nextCursor };
}
