import { groupBy, inChunks } from '../../common/lists.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { asBytes } from '../../imap/responses/values.js';
import { type Conversation, Threader, trimReferences } from '../../mime/threading.js';
import { rowFetcher } from '../index/fetch-rows.js';
import { type Row, rowsOf, type Subset } from '../index/rows.js';
import type { PinnedRef } from '../open-mailbox.js';
import { LINK_HEADERS, linksOf } from './identifiers.js';

// Threading for a server without THREAD=REFS. A message whose row has no facts is a thread of its own.

const MESSAGES_PER_STEP = 1000;
const NO_ID = 0;

/** Each row has the hashes of a message's id and of its references. */
function linkRowsOf(subset: Subset): Promise<Row[]> {
  const { account, services } = subset.ref.context;
  const hash = services.index.hasherFor(account);
  function hashesIn(fetched: FetchedItems): number[] | undefined {
    const links = linksOf(fetched);
    if (!links) return undefined;
    const { messageId, ancestors } = links;
    return [messageId === undefined ? NO_ID : hash(messageId), ...trimReferences(ancestors).map(hash)];
  }
  return rowsOf(
    subset,
    'links',
    rowFetcher(subset.ref, () => ({ items: [LINK_HEADERS], factsIn: hashesIn })),
  );
}

export async function threadByReferences(subset: Subset): Promise<Conversation[]> {
  const [threader, { account, services }] = [new Threader<number>(), subset.ref.context];
  const steps = inChunks(await linkRowsOf(subset), MESSAGES_PER_STEP);
  await services.cpu.runSteps(account.foldedId, () => {
    const { value = [], done } = steps.next() as IteratorResult<Row[], undefined>;
    for (const [uid, id, ...references] of value)
      threader.add({ uid, messageId: id === NO_ID ? undefined : id, references });
    return !done;
  });
  return threader.conversations();
}

/** Groups by Gmail's X-GM-THRID, which costs far less than headers do. No message has a parent yet. */
export async function threadByServerIds(subset: Subset): Promise<Iterable<Conversation>> {
  const { account, services } = subset.ref.context;
  const hash = services.index.hasherFor(account);
  function threadIn(fetched: FetchedItems): number[] | undefined {
    const id = asBytes(fetched.get('X-GM-THRID'));
    return id === null ? undefined : [hash(id)];
  }
  const rows = await rowsOf(
    subset,
    'threads',
    rowFetcher(subset.ref, () => ({ items: ['X-GM-THRID'], factsIn: threadIn })),
  );
  const groups = groupBy(rows, ([uid, thread]) => thread ?? -uid);
  return (function* () {
    for (const group of groups.values()) yield new Map(group.map(([uid]) => [uid, null]));
  })();
}

/** Fills in, from their headers, which message of each of these conversations answers which. */
export async function addParents(ref: PinnedRef, conversations: Conversation[]): Promise<void> {
  const uids = conversations.flatMap((each) => (each.size > 1 ? [...each.keys()] : [])).sort((a, b) => a - b);
  if (uids.length === 0) return;
  const parents = new Map((await threadByReferences({ ref, uids, isWhole: false })).flatMap((each) => [...each]));
  for (const conversation of conversations) {
    for (const uid of conversation.keys()) {
      const parent = parents.get(uid) ?? null;
      if (parent !== null && conversation.has(parent)) conversation.set(uid, parent);
    }
  }
}
