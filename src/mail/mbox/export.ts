import { GatewayError, hasCode } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { Spool } from '../../common/spool.js';
import { KiB, MiB } from '../../common/units.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { existingUids } from '../../imap/commands/search.js';
import { flagsOf, receivedAtOf, sectionOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { writeEntry } from '../../mime/mbox/entry.js';
import { streamSection } from '../content/section.js';
import { type MailboxRef, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { type Choice, findUids } from '../search/find.js';

interface Listed {
  uid: number;
  size: number;
  flags: string[];
  date: Date;
}

interface Batch {
  messages: Listed[];
  /** Missing for one large message, which is not held in memory. */
  texts?: Map<number, string | null>;
}

const LISTED_AT_ONCE = 2000;
const BATCH_BYTES = 2 * MiB;
// Two batches, each as responses and as text, and the list.
const MEMORY = 5 * BATCH_BYTES;
const OUTPUT_BYTES = 64 * KiB;

const fetchFrom = (ref: PinnedRef, uids: number[], items: string) =>
  readMailbox(ref, ({ connection }) => fetchByUid(connection, UidSet.of(uids), `(UID ${items})`));

/** A message that was expunged meanwhile is left out. One that the server fails to give must fail the export. */
async function checkGone(ref: PinnedRef, uids: number[]): Promise<void> {
  if (uids.length === 0) return;
  // A new ref selects the mailbox again, so that the connection knows of every expunge.
  const [uid] = await readMailbox({ ...ref }, async ({ connection, total }) =>
    total === 0 ? [] : existingUids(connection, UidSet.of(uids)),
  );
  if (uid)
    throw new GatewayError('upstream_refused', `The mail server did not return the message with the UID ${uid}.`);
}

async function list(ref: PinnedRef, uids: number[]): Promise<Listed[]> {
  const fetched = await fetchFrom(ref, uids, 'FLAGS INTERNALDATE RFC822.SIZE');
  const listed = fetched
    .filter(([, items]) => items.has('INTERNALDATE'))
    .map(([uid, items]) => ({
      uid,
      size: Number(asSize(items.get('RFC822.SIZE')) ?? Number.POSITIVE_INFINITY),
      flags: flagsOf(items),
      date: receivedAtOf(items) ?? new Date(0),
    }));
  const found = new Set(listed.map(({ uid }) => uid));
  await checkGone(
    ref,
    uids.filter((uid) => !found.has(uid)),
  );
  return listed;
}

async function withTexts(ref: PinnedRef, messages: Listed[]): Promise<Batch> {
  const fetched = await fetchFrom(
    ref,
    messages.map(({ uid }) => uid),
    'BODY.PEEK[]',
  );
  const texts = new Map(fetched.map(([uid, items]) => [uid, sectionOf(items, '')]));
  const isMissing = ({ uid, size }: Listed) => size > 0 && !texts.get(uid);
  await checkGone(
    ref,
    messages.filter(isMissing).map(({ uid }) => uid),
  );
  return { messages: messages.filter((each) => !isMissing(each)), texts };
}

async function* batchesOf(ref: PinnedRef, uids: number[]): AsyncGenerator<Batch, undefined> {
  const maxBytes = Math.min(BATCH_BYTES, ref.context.limits.maxResponseLine / 2);
  for (const some of inChunks(uids, LISTED_AT_ONCE)) {
    let [batch, bytes] = [[] as Listed[], 0];
    for (const message of await list(ref, some)) {
      if (bytes + message.size > maxBytes && batch.length > 0) {
        yield await withTexts(ref, batch);
        [batch, bytes] = [[], 0];
      }
      if (message.size > maxBytes) yield { messages: [message] };
      else {
        batch.push(message);
        bytes += message.size;
      }
    }
    if (batch.length > 0) yield await withTexts(ref, batch);
  }
}

/** Fetches each batch while the one before it is sent. */
async function* oneAhead(batches: AsyncGenerator<Batch, undefined>): AsyncGenerator<Batch> {
  for (let next = batches.next(); ; ) {
    const { value } = await next;
    if (!value) return;
    next = batches.next();
    // A failure is thrown when its turn comes.
    next.catch(() => {});
    yield value;
  }
}

async function* largeEntry(ref: PinnedRef, { uid, flags, date }: Listed): AsyncGenerator<string> {
  const { services, account, signal } = ref.context;
  const spool = new Spool(services.buffers.shareOf(account.foldedId));
  async function* read(): AsyncGenerator<string> {
    for await (const chunk of spool.read()) yield chunk.toString('latin1');
  }
  try {
    for await (const chunk of (await streamSection({ ref, uid, item: 'BODY.PEEK[]' })).content) {
      signal?.throwIfCancelled();
      await spool.append([chunk]);
    }
    if (spool.size > 0) yield* writeEntry(read, flags, date);
    else await checkGone(ref, [uid]);
  } catch (error) {
    if (!hasCode(error, 'message_not_found', 'conflict')) throw error;
    await checkGone(ref, [uid]);
  } finally {
    await spool.discard();
  }
}

async function* contentOf(ref: PinnedRef, uids: number[]): AsyncGenerator<Buffer> {
  for await (const { messages, texts } of oneAhead(batchesOf(ref, uids))) {
    let output = '';
    for (const message of messages) {
      const { uid, flags, date } = message;
      const entry = texts ? writeEntry(() => [texts.get(uid) ?? ''], flags, date) : largeEntry(ref, message);
      for await (const text of entry) {
        output += text;
        if (output.length < OUTPUT_BYTES) continue;
        yield Buffer.from(output, 'latin1');
        output = '';
      }
    }
    if (output) yield Buffer.from(output, 'latin1');
  }
}

/** The chosen messages as mboxrd, in UID order. It holds no connection while it waits for its reader. */
export async function exportMbox(
  given: MailboxRef,
  choice: Choice,
): Promise<{ matched: number; content: AsyncIterable<Buffer> }> {
  await given.context.memory.reserve(MEMORY);
  const { ref, uids } = await readMailbox(given, async (mailbox) => ({
    ref: mailbox.ref,
    uids: await findUids(mailbox, choice),
  }));
  return { matched: uids.length, content: contentOf(ref, uids) };
}
