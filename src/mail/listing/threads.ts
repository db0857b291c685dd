import { inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { threadUids } from '../../imap/commands/search.js';
import { asBytes } from '../../imap/responses/values.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { type Conversation, type Linked, Threader } from '../../mime/threading.js';
import { type MailboxRef, type OpenMailbox, type PinnedRef, readMailbox, requireMemory } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { criteriaOf, findUids } from '../search/find.js';
import { type Batches, inBatches } from './batches.js';
import { checkCursor, formatCursor, parseCursor } from './cursor.js';
import type { PageRequest } from './page.js';
import { checkCanArrange } from './sorting.js';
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

const LINK_ITEMS = '(UID BODY.PEEK[HEADER.FIELDS (MESSAGE-ID IN-REPLY-TO REFERENCES)])';
const HEADER_BATCH_SIZE = 2000;
const THREADS_PER_STEP = 500;
// Memory for each message, where the server threads them and where the gateway does.
const BYTES_IN_RESPONSE = 250;
const BYTES_IN_THREADER = 1000;

function linksIn(uid: number, headerBlock: string): Linked {
  const fields = splitHeaders(headerBlock);
  const idsIn = (wanted: string) => messageIdsIn(fields.find(([name]) => name === wanted)?.[1] ?? '');
  const references = idsIn('references');
  return {
    uid,
    messageId: idsIn('message-id')[0],
    references: references.length > 0 ? references : idsIn('in-reply-to').slice(0, 1),
  };
}

async function threadLocally({ connection }: OpenMailbox, uids: number[]): Promise<Conversation[]> {
  const threader = new Threader();
  for (const batch of inChunks(uids, HEADER_BATCH_SIZE)) {
    for (const [uid, items] of await fetchByUid(connection, UidSet.of(batch), LINK_ITEMS)) {
      // Servers echo the field list in different forms, so the item is found by its prefix.
      const [, block] = [...items].find(([name]) => name.startsWith('BODY[')) ?? [];
      threader.add(linksIn(uid, asBytes(block) ?? ''));
    }
  }
  return threader.conversations();
}

/** THREAD=REFERENCES (RFC 5256 §3) is not used, as it also joins mail that merely shares a subject. */
async function conversationsIn(mailbox: OpenMailbox, search?: Search): Promise<Iterable<Conversation>> {
  const { ref, connection } = mailbox;
  const isOffered = connection.offers('THREAD=REFS') && !search?.bounds.length;
  if (isOffered) requireMemory(mailbox, BYTES_IN_RESPONSE);
  const threaded = isOffered ? await threadUids(connection, criteriaOf(search)) : undefined;
  if (threaded) return threaded;
  requireMemory(mailbox, BYTES_IN_THREADER, Math.min(mailbox.total, ref.context.limits.maxSortedMessages));
  const uids = await findUids(mailbox, { search });
  checkCanArrange(ref, uids.length, 'thread');
  return threadLocally(mailbox, uids);
}

function toThread(parents: Conversation, mark: number): Thread {
  const uids = [...parents.keys()].sort((a, b) => a - b);
  return { uids, parents, rank: uids.findLast((uid) => uid <= mark) ?? MAX_UID };
}

/** The threads among the messages that match. The one with the newest message comes first. */
export async function readThreads(given: MailboxRef, request: Omit<PageRequest, 'detail'>): Promise<ThreadPage> {
  const cursor = parseCursor(request.cursor);
  const { ref, conversations } = await readMailbox(given, async (mailbox) => {
    checkCursor(cursor, mailbox.ref);
    return { ref: mailbox.ref, conversations: await conversationsIn(mailbox, request.search) };
  });
  // One more than a page is kept, which shows whether there is a next one.
  const highest = (threads: Thread[]) => threads.sort((a, b) => b.rank - a.rank).slice(0, request.limit + 1);
  const [source, { account, services }] = [conversations[Symbol.iterator](), ref.context];
  let [kept, matched] = [[] as Thread[], 0];
  await services.cpu.runSteps(account.foldedId, () => {
    let step = source.next();
    for (; !step.done; step = source.next()) {
      const thread = toThread(step.value, cursor?.mark ?? MAX_UID);
      if (!cursor || thread.rank < cursor.lastUid) kept.push(thread);
      if (++matched % THREADS_PER_STEP === 0) break;
    }
    kept = highest(kept);
    return !step.done;
  });

  const threads = kept.slice(0, request.limit);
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
