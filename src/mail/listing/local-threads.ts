import { groupBy, inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { asBytes } from '../../imap/responses/values.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type Conversation, Threader, trimReferences } from '../../mime/threading.js';
import { type FetchRows, type Row, rowsOf, type Subset } from '../index/rows.js';
import { type PinnedRef, readMailbox } from '../open-mailbox.js';
import { LINK_HEADERS, linksOf } from './identifiers.js';

// Threading for a server without THREAD=REFS.

const FETCH_BATCH_SIZE = 2000;
const MESSAGES_PER_STEP = 1000;
const NO_ID = 0;

/** Fetches `items`, and keeps of each message the numbers that `factsIn` finds. */
function fetching(ref: PinnedRef, items: string, factsIn: (fetched: FetchedItems) => number[] | undefined): FetchRows {
  return async (missing, add) => {
    function keep(uid: number, fetched: FetchedItems): boolean {
      const facts = factsIn(fetched);
      if (facts) add([uid, ...facts]);
      return facts !== undefined;
    }
    for (const batch of inChunks(missing, FETCH_BATCH_SIZE)) {
      const rest = await readMailbox(ref, ({ connection }) => fetchByUid(connection, UidSet.of(batch), items, keep));
      // Such a message is a thread of its own, until the server tells more.
      for (const [uid, fetched] of rest) if (!keep(uid, fetched)) add([uid], false);
    }
  };
}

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
  return rowsOf(subset, 'links', fetching(subset.ref, `(UID ${LINK_HEADERS})`, hashesIn));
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
  const rows = await rowsOf(subset, 'threads', fetching(subset.ref, '(UID X-GM-THRID)', threadIn));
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
