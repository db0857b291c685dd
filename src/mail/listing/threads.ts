import { canArrange, threadUids } from '../../imap/commands/search.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import type { Conversation } from '../../mime/threading.js';
import { checkRowCount, type Subset } from '../index/rows.js';
import { subsetOf } from '../index/uids.js';
import { type MailboxRef, type OpenMailbox, type PinnedRef, readMailbox, requireMemory } from '../open-mailbox.js';
import { isExact, type Search } from '../search/filter.js';
import { criteriaOf } from '../search/find.js';
import { needsLocalMatch } from '../search/local-match.js';
import { type Batches, inBatches } from './batches.js';
import { checkCursor, formatCursor, parseCursor } from './cursor.js';
import { addParents, threadByReferences, threadByServerIds } from './local-threads.js';
import type { PageRequest } from './page.js';
import type { Detail, ListedMessage } from './summaries.js';

export interface Thread {
  /** In ascending order. */
  uids: number[];
  parents: Conversation;
  /** Its highest UID as of the first page, so that a new reply cannot move it onto a page that was already shown. */
  rank: number;
}

export interface ThreadPage {
  ref: PinnedRef;
  matched: number;
  threads: Thread[];
  nextCursor: string | null;
}

const THREADS_PER_STEP = 500;
// Memory for each message, where the server threads them and where the gateway does.
const BYTES_IN_RESPONSE = 250;
const BYTES_IN_THREADER = 700;

type Source = { threaded: Iterable<Conversation> } | { subset: Subset; hasThreadIds: boolean };

/** THREAD=REFERENCES (RFC 5256 §3) is not used, as it also joins mail that merely shares a subject. */
async function sourceIn(mailbox: OpenMailbox, search?: Search): Promise<Source> {
  const { ref, connection } = mailbox;
  const isOffered = canArrange(connection, 'THREAD=REFS') && isExact(search) && !needsLocalMatch(connection, search);
  if (isOffered) requireMemory(mailbox, BYTES_IN_RESPONSE);
  const threaded = isOffered ? await threadUids(connection, criteriaOf(search)) : undefined;
  if (threaded) return { threaded };
  requireMemory(mailbox, BYTES_IN_THREADER, Math.min(mailbox.total, ref.context.limits.maxSortedMessages));
  const subset = await subsetOf(mailbox, search);
  checkRowCount(ref, subset.uids.length, 'thread');
  return { subset, hasThreadIds: connection.offers('X-GM-EXT-1') };
}

async function conversationsFrom(source: Source): Promise<Iterable<Conversation>> {
  if ('threaded' in source) return source.threaded;
  return source.hasThreadIds ? threadByServerIds(source.subset) : threadByReferences(source.subset);
}

function toThread(parents: Conversation, mark: number): Thread {
  const uids = [...parents.keys()].sort((a, b) => a - b);
  return { uids, parents, rank: uids.findLast((uid) => uid <= mark) ?? MAX_UID };
}

/** The threads among the messages that match. The one with the newest message comes first. */
export async function readThreads(given: MailboxRef, request: Omit<PageRequest, 'detail'>): Promise<ThreadPage> {
  const cursor = parseCursor(request.cursor);
  const { ref, source } = await readMailbox(given, async (mailbox) => {
    checkCursor(cursor, mailbox.ref);
    return { ref: mailbox.ref, source: await sourceIn(mailbox, request.search) };
  });
  // One more than a page is kept, which shows whether there is a next one.
  const highest = (threads: Thread[]) => threads.sort((a, b) => b.rank - a.rank).slice(0, request.limit + 1);
  const [conversations, { account, services }] = [(await conversationsFrom(source))[Symbol.iterator](), ref.context];
  let [kept, matched] = [[] as Thread[], 0];
  await services.cpu.runSteps(account.foldedId, () => {
    let step = conversations.next();
    for (; !step.done; step = conversations.next()) {
      const thread = toThread(step.value, cursor?.mark ?? MAX_UID);
      if (!cursor || thread.rank < cursor.lastUid) kept.push(thread);
      if (++matched % THREADS_PER_STEP === 0) break;
    }
    kept = highest(kept);
    return !step.done;
  });

  const threads = kept.slice(0, request.limit);
  if ('hasThreadIds' in source && source.hasThreadIds)
    await addParents(
      ref,
      threads.map(({ parents }) => parents),
    );
  const lastUid = kept.length > threads.length ? threads.at(-1)?.rank : undefined;
  const mark = cursor?.mark ?? threads[0]?.rank ?? 0;
  const nextCursor = lastUid === undefined ? null : formatCursor({ uidValidity: ref.uidValidity, lastUid, mark });
  return { ref, matched, threads, nextCursor };
}

/** Projects each thread with its newest message. One whose newest message has just been expunged is left out. */
export function withLatest<Item>(
  { ref, threads }: ThreadPage,
  detail: Detail,
  project: (thread: Thread, latest: ListedMessage) => Item,
): Promise<Batches<Item>> {
  const byNewest = new Map(threads.map((thread) => [thread.uids.at(-1) as number, thread]));
  return inBatches(ref, [...byNewest.keys()], detail, (latest) =>
    project(byNewest.get(latest.summary.uid) as Thread, latest),
  );
}
