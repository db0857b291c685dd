import { useRef } from 'preact/hooks';
import type { AnswerOf, CallOptions, Summary } from '../../client/index.js';
import { client } from '../session.js';
import { type Loaded, useLoad } from '../use-load.js';
import { keyOf, type MessageRef } from './actions.js';
import { changeCounts } from './events.js';
import { filterFor } from './search.js';

type Conversation = AnswerOf<'listConversations'>['threads'][number];

/** A row: one message, or a conversation with its latest message. */
export interface Item {
  key: string;
  /** The list is in descending order of this. */
  rank: number;
  place: MessageRef;
  message: Summary;
  thread?: Conversation & {
    /** The list's folder, as it was just before the row was read. */
    folder: { mailbox: string; uidvalidity?: number; uidNext: number };
  };
}

export interface Listing {
  /** The index of the first item. */
  offset: number;
  items: Item[];
  /** How many rows can be scrolled to. */
  rows: number;
  /** Whether anything follows the items. */
  hasMore: boolean;
  /** Unknown for conversations, until the last has been loaded. */
  matched?: number;
  /** Whether there are more matches than the list can reach. */
  isCut: boolean;
  /** The folders that could not be read. */
  failed: string[];
  cursor?: string;
}

export interface Source {
  kind: 'folder' | 'conversations' | 'account';
  mailbox: string;
  search: string;
}

// Rows are loaded this far beyond the visible ones, and in steps of as many.
const MARGIN = 25;
// Firefox cannot lay out an element that is taller than this many rows.
const MAX_ROWS = 200_000;
// A list without `offset` is held from its top, and read again at each change.
const MAX_HELD_ROWS = 2000;
const MAX_PAGE = 500;
const fields = ['preview', 'attachments'];

function itemOf(message: Summary, mailbox: string, uidValidity: number | null, rank: number): Item {
  const place = { mailbox, uid: message.uid ?? 0, uidvalidity: uidValidity ?? undefined };
  return { key: `${uidValidity} ${keyOf(place)}`, rank, place, message };
}

export const receiptOf = ({ receivedAt }: Summary): number => Date.parse(receivedAt ?? '') || 0;

const locatedItem = (message: Conversation['latest']): Item =>
  itemOf(message, message.mailbox, message.uidValidity, receiptOf(message));

async function loadRange({ mailbox, search }: Source, offset: number, limit: number, options: CallOptions) {
  const page = await client.getPage({ mailbox, offset, limit, fields, ...filterFor(search) }, options);
  const items = page.messages.map((message) => itemOf(message, mailbox, page.uidValidity, message.uid ?? 0));
  const { matched } = page;
  const hasMore = offset + items.length < matched;
  return { offset, items, rows: Math.min(matched, MAX_ROWS), hasMore, matched, isCut: matched > MAX_ROWS, failed: [] };
}

async function loadPage(
  { kind, mailbox, search }: Source,
  paging: { limit: number; cursor?: string },
  options: CallOptions,
) {
  if (kind === 'account') {
    const page = await client.searchAccount({ ...paging, fields, ...filterFor(search) }, options);
    return { ...page, items: page.messages.map(locatedItem) };
  }
  // Read first, so that a lower UID is certain to be counted in the rows.
  const { uidNext, uidValidity, messages } = await client.getPage({ mailbox, limit: 1 }, options);
  const folder = { mailbox, uidvalidity: uidValidity ?? undefined, uidNext: uidNext ?? (messages[0]?.uid ?? 0) + 1 };
  const page = await client.listConversations({ ...paging, mailbox: [mailbox], fields }, options);
  const items = page.threads.map((thread) => ({
    ...locatedItem(thread.latest),
    key: thread.id,
    thread: { ...thread, folder },
  }));
  return { ...page, matched: undefined, items };
}

/** Follows `next` until it holds `wanted` rows, going on from `held` if that is given. */
async function loadFromTop(
  source: Source,
  wanted: number,
  held: Listing | undefined,
  options: CallOptions,
): Promise<Listing> {
  const items = new Map(held?.items.map((item) => [item.key, item]));
  const failed = new Set(held?.failed);
  let { cursor, matched, hasMore = true } = held ?? {};
  while (hasMore && items.size < wanted) {
    const page = await loadPage(source, { limit: Math.min(wanted - items.size, MAX_PAGE), cursor }, options);
    for (const item of page.items) items.set(item.key, item);
    for (const { mailbox } of page.failed) failed.add(mailbox);
    matched ??= page.matched;
    cursor = new URLSearchParams(page.next?.split('?')[1]).get('cursor') ?? undefined;
    hasMore = cursor !== undefined;
  }
  // The further rows show as loading.
  const rows = Math.min(items.size + (hasMore ? 3 : 0), MAX_HELD_ROWS);
  if (!hasMore) matched = items.size;
  const isCut = hasMore && items.size >= MAX_HELD_ROWS;
  return { offset: 0, items: [...items.values()], rows, hasMore, matched, isCut, failed: [...failed], cursor };
}

/** Keeps the rows from `top` to `top + inView` loaded and current. */
export function useListing(source: Source, top: number, inView: number): Loaded<Listing> {
  const { any, open } = changeCounts.useValue();
  const version = source.kind === 'folder' ? open : any;
  const offset = Math.max(0, Math.floor(top / MARGIN) - 1) * MARGIN;
  const limit = inView + 3 * MARGIN;
  const last = useRef<{ version: number; listing: Listing }>(null);
  async function load(options: CallOptions): Promise<Listing> {
    if (source.kind === 'folder') return loadRange(source, offset, limit, options);
    const held = last.current?.version === version ? last.current.listing : undefined;
    const listing = await loadFromTop(source, Math.min(offset + limit, MAX_HELD_ROWS), held, options);
    last.current = { version, listing };
    return listing;
  }
  return useLoad(load, 'list', `${version} ${offset}`);
}

export const itemAt = (listing: Listing | undefined, index: number): Item | undefined =>
  listing?.items[index - listing.offset];

export function indexOf(listing: Listing | undefined, isWanted: (item: Item) => boolean): number | undefined {
  const found = listing?.items.findIndex(isWanted) ?? -1;
  return listing && found >= 0 ? listing.offset + found : undefined;
}

/** Whether the listing lacks an item although it covers the item's place in the order. */
export function lacks({ offset, items, hasMore }: Listing, { key, rank }: Item): boolean {
  const isAbove = offset > 0 && rank >= (items[0]?.rank ?? 0);
  const isBelow = hasMore && rank <= (items.at(-1)?.rank ?? 0);
  return !isAbove && !isBelow && !items.some((item) => item.key === key);
}
