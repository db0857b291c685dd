import { setImmediate } from 'node:timers/promises';
import { hasCode } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { type BodyPart, readBodyStructure } from '../../imap/responses/body-structure.js';
import { type Envelope, readEnvelope } from '../../imap/responses/envelope.js';
import { type FetchedItems, flagsOf, modseqOf } from '../../imap/responses/fetch.js';
import { asBytes, asSize, type Size } from '../../imap/responses/values.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { toIsoTime } from '../../mime/dates.js';
import { type MailboxRef, type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { type Choice, findUids } from '../search/find.js';
import { fetchPreviews } from './previews.js';

export interface Summary extends Envelope {
  uid: number;
  flags: string[];
  size: Size | null;
  modseq: string | null;
  receivedAt: string | null;
  /** The server could not give all that was asked for. */
  unreadable?: true;
}

/** How much is fetched of each message. Each level includes the previous one. */
export type Detail = 'flags' | 'envelope' | 'structure' | 'preview';

export interface ListedMessage {
  ref: PinnedRef;
  summary: Summary;
  structure?: BodyPart;
  preview?: string;
  /** The server's own FETCH responses. */
  sources: ByteString[];
}

const BATCH_SIZE = 1000;
const LESS_DETAIL: Partial<Record<Detail, Detail>> = { preview: 'structure', structure: 'envelope', envelope: 'flags' };
// A failure may cost a login, as Dovecot hangs up on a message that it cannot read.
const MAX_FAILURES = 60;

/** The items that a server most often fails on come last, so that the others still arrive. */
export function summaryItems({ highestModseq }: OpenMailbox, detail: Detail): string {
  const flags = highestModseq === null ? 'FLAGS' : 'FLAGS MODSEQ';
  if (detail === 'flags') return flags;
  return `${flags} RFC822.SIZE INTERNALDATE ENVELOPE${detail === 'envelope' ? '' : ' BODYSTRUCTURE'}`;
}

export function toListed(ref: PinnedRef, uid: number, items: FetchedItems, detail: Detail): ListedMessage {
  const [envelope, structure] = [items.get('ENVELOPE'), items.get('BODYSTRUCTURE')];
  // Named one by one, as a spread takes several times as long.
  const { date, subject, from, to, cc, bcc, replyTo, messageId, inReplyTo } = readEnvelope(envelope);
  const summary: Summary = {
    uid,
    flags: flagsOf(items),
    size: asSize(items.get('RFC822.SIZE')),
    modseq: modseqOf(items),
    receivedAt: toIsoTime(asBytes(items.get('INTERNALDATE')) ?? ''),
    date,
    subject,
    from,
    to,
    cc,
    bcc,
    replyTo,
    messageId,
    inReplyTo,
  };
  if (!envelope || (detail !== 'envelope' && !structure)) summary.unreadable = true;
  return { ref, summary, structure: structure ? readBodyStructure(structure) : undefined, sources: items.sources };
}

/** Reduces a message to what the caller keeps. It runs as each one arrives, so whole batches are never held. */
export type Projection<Item> = (message: ListedMessage) => Item;

async function fetchProjected<Item>(
  mailbox: OpenMailbox,
  uids: number[],
  detail: Exclude<Detail, 'preview'>,
  project: Projection<Item>,
): Promise<Map<number, Item>> {
  const items = summaryItems(mailbox, detail);
  const names = items.split(' ');
  const kept = new Map<number, Item>();
  const keep = (uid: number, fetched: FetchedItems) =>
    Boolean(kept.set(uid, project(toListed(mailbox.ref, uid, fetched, detail))));
  const keepIfWhole = (uid: number, fetched: FetchedItems) =>
    names.every((name) => fetched.has(name)) && keep(uid, fetched);
  for (const [uid, fetched] of await fetchByUid(mailbox.connection, UidSet.of(uids), `(UID ${items})`, keepIfWhole)) {
    if (!kept.has(uid)) keep(uid, fetched);
  }
  return kept;
}

async function fetchWithPreviews<Item>(
  mailbox: OpenMailbox,
  uids: number[],
  project: Projection<Item>,
): Promise<Map<number, Item>> {
  const listed = [...(await fetchProjected(mailbox, uids, 'structure', (message) => message))];
  const previews = await fetchPreviews(mailbox, new Map(listed.map(([uid, { structure }]) => [uid, structure])));
  return new Map(listed.map(([uid, message]) => [uid, project({ ...message, preview: previews.get(uid) })]));
}

/** Whether one unreadable message could have caused this error. */
export const mayBeUnreadableMessage = (error: unknown): boolean =>
  hasCode(error, 'upstream_refused', 'upstream_closed', 'upstream_protocol_error');

const asUnreadable = (message: ListedMessage): ListedMessage => ({
  ...message,
  summary: { ...message.summary, unreadable: true },
});

/**
 * In the order of `uids`. One message that the server cannot read fails the whole FETCH, so the set is halved until that
 * message is isolated, and then fewer items are fetched for it. If even its flags fail, the error is thrown.
 */
export function readProjected<Item>(
  ref: PinnedRef,
  uids: number[],
  wanted: Detail,
  project: Projection<Item>,
): Promise<Item[]> {
  let failures = 0;
  async function read(some: number[], detail: Detail): Promise<Item[]> {
    const finish: Projection<Item> = detail === wanted ? project : (message) => project(asUnreadable(message));
    try {
      const kept = await readMailbox(ref, (mailbox) =>
        detail === 'preview' ? fetchWithPreviews(mailbox, some, finish) : fetchProjected(mailbox, some, detail, finish),
      );
      return some.map((uid) => kept.get(uid)).filter((each) => each !== undefined);
    } catch (error) {
      const less = LESS_DETAIL[detail];
      if (!less || !mayBeUnreadableMessage(error)) throw error;
      if (some.length === 1 || ++failures >= MAX_FAILURES) return read(some, less);
      const half = Math.ceil(some.length / 2);
      return [...(await read(some.slice(0, half), detail)), ...(await read(some.slice(half), detail))];
    }
  }
  return uids.length === 0 ? Promise.resolve([]) : read(uids, wanted);
}

export const readSummaries = (ref: PinnedRef, uids: number[], detail: Detail): Promise<ListedMessage[]> =>
  readProjected(ref, uids, detail, (message) => message);

/** Each batch acquires its own connection, so a slow reader holds none. */
async function* fetchBatches<Item>(
  ref: PinnedRef,
  uids: number[],
  detail: Detail,
  project: Projection<Item>,
): AsyncGenerator<Item[]> {
  let fetched: Item[] | undefined;
  for (const batch of inChunks(uids, BATCH_SIZE)) {
    // The server works on this batch while the one before it is sent. A failure is thrown by the `await` below.
    const next = readProjected(ref, batch, detail, project);
    next.catch(() => {});
    if (fetched) yield await setImmediate(fetched);
    fetched = await next;
  }
  if (fetched) yield fetched;
}

/** An array if all batches have been fetched already. */
export type Batches<Item> = Item[][] | AsyncIterable<Item[]>;

/** The first batch is fetched before this returns, so most failures come before anything is sent. */
export async function inBatches<Item>(
  ref: PinnedRef,
  uids: number[],
  detail: Detail,
  project: Projection<Item>,
): Promise<Batches<Item>> {
  if (uids.length <= BATCH_SIZE) return [await readProjected(ref, uids, detail, project)];
  const batches = fetchBatches(ref, uids, detail, project);
  const first = await batches.next();
  return (async function* () {
    if (!first.done) yield first.value;
    yield* batches;
  })();
}

/** In UID order. */
export async function streamSummaries<Item>(
  given: MailboxRef,
  choice: Choice,
  detail: Detail,
  project: Projection<Item>,
): Promise<{ ref: PinnedRef; batches: Batches<Item> }> {
  const { ref, uids } = await readMailbox(given, async (open) => ({
    ref: open.ref,
    uids: await findUids(open, choice),
  }));
  return { ref, batches: await inBatches(ref, uids, detail, project) };
}
