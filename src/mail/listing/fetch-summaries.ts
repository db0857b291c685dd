import { hasCode } from '../../common/errors.js';
import { fetchByUid, type Take } from '../../imap/commands/messages.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { BatchMeter } from './batch-meter.js';
import { fetchPreviews } from './previews.js';
import { type Detail, type ListedMessage, type Projection, summaryItems, toListed } from './summaries.js';

/** What to fetch of each message, and what to keep of it. */
export interface Wanted<Item> {
  detail: Detail;
  project: Projection<Item>;
}

type Fetch = (items: string, take: Take) => Promise<[uid: number, items: FetchedItems][]>;

const LESS_DETAIL: Partial<Record<Detail, Detail>> = { preview: 'structure', structure: 'envelope', envelope: 'flags' };
// A failure may cost a login, as Dovecot hangs up on a message that it cannot read.
const MAX_FAILURES = 60;

/** Projects the messages that `fetch` brings, by UID. It fetches no previews. */
export async function fetchProjected<Item>(
  mailbox: OpenMailbox,
  { detail, project }: Wanted<Item>,
  meter: BatchMeter,
  fetch: Fetch,
): Promise<Map<number, Item>> {
  const items = summaryItems(mailbox, detail);
  const names = items.split(' ');
  const kept = new Map<number, Item>();
  const keep = (uid: number, fetched: FetchedItems) =>
    kept.set(uid, project(toListed(mailbox.ref, uid, fetched, detail)));
  function keepIfWhole(uid: number, fetched: FetchedItems): boolean {
    if (!meter.admit(fetched, mailbox.connection)) return true;
    return names.every((name) => fetched.has(name)) && Boolean(keep(uid, fetched));
  }
  const rest = await fetch(`(UID ${items})`, keepIfWhole);
  meter.check();
  for (const [uid, fetched] of rest) if (!kept.has(uid)) keep(uid, fetched);
  return kept;
}

async function fetchSome<Item>(
  mailbox: OpenMailbox,
  uids: number[],
  wanted: Wanted<Item>,
  meter: BatchMeter,
): Promise<Map<number, Item>> {
  const byUid: Fetch = (items, take) => fetchByUid(mailbox.connection, UidSet.of(uids), items, take);
  if (wanted.detail !== 'preview') return fetchProjected(mailbox, wanted, meter, byUid);
  const whole: Wanted<ListedMessage> = { detail: 'structure', project: (message) => message };
  const listed = [...(await fetchProjected(mailbox, whole, meter, byUid))];
  const previews = await fetchPreviews(mailbox, new Map(listed.map(([uid, { structure }]) => [uid, structure])));
  return new Map(listed.map(([uid, message]) => [uid, wanted.project({ ...message, preview: previews.get(uid) })]));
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
export function readBatch<Item>(
  ref: PinnedRef,
  uids: number[],
  wanted: Wanted<Item>,
  meter: BatchMeter,
): Promise<Item[]> {
  let failures = 0;
  async function read(some: number[], detail: Detail): Promise<Item[]> {
    const project: Projection<Item> =
      detail === wanted.detail ? wanted.project : (each) => wanted.project(asUnreadable(each));
    try {
      const kept = await readMailbox(ref, (mailbox) => fetchSome(mailbox, some, { detail, project }, meter));
      return some.map((uid) => kept.get(uid)).filter((each) => each !== undefined);
    } catch (error) {
      const less = LESS_DETAIL[detail];
      if (!less || !mayBeUnreadableMessage(error)) throw error;
      if (some.length === 1 || ++failures >= MAX_FAILURES) return read(some, less);
      const half = Math.ceil(some.length / 2);
      return [...(await read(some.slice(0, half), detail)), ...(await read(some.slice(half), detail))];
    }
  }
  return read(uids, wanted.detail);
}
