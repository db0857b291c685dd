import { inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { threadUids } from '../../imap/commands/search.js';
import { asBytes } from '../../imap/responses/values.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { type Conversation, type Linked, Threader } from '../../mime/threading.js';
import { type MailboxRef, type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { criteriaOf, findUids } from '../search/find.js';
import { checkCursor, formatCursor, parseCursor } from './cursor.js';
import type { PageRequest } from './page.js';
import { checkCanArrange } from './sorting.js';
import { type ListedMessage, readSummaries } from './summaries.js';

export interface Thread {
  /** In ascending order. */
  uids: number[];
  parents: Conversation;
  latest: ListedMessage;
}

export interface ThreadPage {
  ref: PinnedRef;
  matched: number;
  threads: Thread[];
  nextCursor: string | null;
}

const LINK_ITEMS = '(UID BODY.PEEK[HEADER.FIELDS (MESSAGE-ID IN-REPLY-TO REFERENCES)])';
const HEADER_BATCH_SIZE = 2000;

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
async function conversationsIn(mailbox: OpenMailbox, search?: Search): Promise<Conversation[]> {
  const { ref, connection } = mailbox;
  const isOffered = connection.offers('THREAD=REFS') && !search?.bounds.length;
  const threaded = isOffered ? await threadUids(connection, criteriaOf(search)) : undefined;
  if (threaded) return threaded;
  const uids = await findUids(mailbox, { search });
  checkCanArrange(ref, uids.length, 'thread');
  return threadLocally(mailbox, uids);
}

/** The threads among the messages that match. The one with the newest message comes first. */
export async function readThreads(given: MailboxRef, request: PageRequest): Promise<ThreadPage> {
  const cursor = parseCursor(request.cursor);
  const { ref, conversations } = await readMailbox(given, async (mailbox) => {
    checkCursor(cursor, mailbox.ref);
    return { ref: mailbox.ref, conversations: await conversationsIn(mailbox, request.search) };
  });
  // Threads are ranked as of the first page, so that a new reply cannot move one onto a page that was already shown.
  const mark = cursor?.mark ?? MAX_UID;
  const remaining = conversations
    .map((parents) => {
      const uids = [...parents.keys()].sort((a, b) => a - b);
      return { uids, parents, newest: uids.at(-1) as number, rank: uids.findLast((uid) => uid <= mark) ?? MAX_UID };
    })
    .filter(({ rank }) => !cursor || rank < cursor.lastUid)
    .sort((a, b) => b.rank - a.rank);
  const shown = remaining.slice(0, request.limit);

  const summaries = await readSummaries(
    ref,
    shown.map(({ newest }) => newest),
    request.detail,
  );
  const byUid = new Map(summaries.map((each) => [each.summary.uid, each]));
  const threads = shown.flatMap(({ uids, parents, newest }) => {
    const latest = byUid.get(newest);
    return latest ? [{ uids, parents, latest }] : [];
  });
  const lastUid = remaining.length > shown.length ? shown.at(-1)?.rank : undefined;
  const nextCursor =
    lastUid === undefined
      ? null
      : formatCursor({ uidValidity: ref.uidValidity, lastUid, mark: cursor?.mark ?? shown[0]?.rank ?? 0 });
  return { ref, matched: conversations.length, threads, nextCursor };
}
