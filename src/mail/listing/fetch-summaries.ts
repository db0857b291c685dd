import { hasCode } from '../../common/errors.js';
import { fetchByUid, type Take } from '../../imap/commands/messages.js';
import { UnreadableMessage } from '../../imap/failures.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { BatchMeter } from './batch-meter.js';
import { identifierReader } from './identifiers.js';
import { fetchPreviews } from './previews.js';
import { lacksEnvelope, rereadEnvelopes } from './reread-envelopes.js';
import { numbererFor } from './sequence-numbers.js';
import {
  type Detail,
  type Level,
  type ListedMessage,
  type Projection,
  partsOf,
  summaryItems,
  toListed,
} from './summaries.js';

/** What to fetch of each message, and what to keep of it. */
export interface Wanted<Item> {
  detail: Detail;
  project: Projection<Item>;
}

type Fetch = (items: string, take: Take) => Promise<[uid: number, items: FetchedItems][]>;

const LOWER_LEVEL: Partial<Record<Level, Level>> = { preview: 'structure', structure: 'envelope', envelope: 'flags' };
// A failure may cost a login, as Dovecot hangs up on a message that it cannot read.
export const MAX_FAILURES = 60;
// For failures that the server does not put down to a message.
const MAX_UNEXPLAINED_FAILURES = 24;

/** What to try for a message that the server could not give in this detail. Identifiers go before the envelope does. */
function lessThan(detail: Detail): Detail | undefined {
  if (typeof detail === 'string') return LOWER_LEVEL[detail];
  const level = LOWER_LEVEL[detail.level];
  if (detail.identifiers.length === 0) return level;
  return level && level !== 'flags' ? { ...detail, level } : detail.level;
}

/** Projects the messages that `fetch` brings, by UID. It fetches no previews. */
export async function fetchProjected<Item>(
  mailbox: OpenMailbox,
  { detail, project }: Wanted<Item>,
  meter: BatchMeter,
  fetch: Fetch,
): Promise<Map<number, Item>> {
  const { level, identifiers } = partsOf(detail);
  const reader = identifiers.length > 0 ? await identifierReader(mailbox, identifiers) : undefined;
  const names = summaryItems(mailbox, level).split(' ');
  const kept = new Map<number, Item>();
  function keep(uid: number, fetched: FetchedItems) {
    const listed = toListed(mailbox.ref, uid, fetched, level);
    if (reader) listed.identifiers = reader.read(fetched);
    return kept.set(uid, project(listed));
  }
  function keepIfWhole(uid: number, fetched: FetchedItems): boolean {
    if (!meter.admit(fetched, mailbox.connection)) return true;
    if (level !== 'flags' && lacksEnvelope(fetched)) return false;
    return names.every((name) => fetched.has(name)) && (reader?.hasAll(fetched) ?? true) && Boolean(keep(uid, fetched));
  }
  const items = names.concat(reader?.items ?? []);
  const rest = await fetch(`(UID ${items.join(' ')})`, keepIfWhole);
  meter.check();
  const remaining = rest.filter(([uid]) => !kept.has(uid));
  if (level !== 'flags') await rereadEnvelopes(mailbox, remaining, items);
  for (const [uid, fetched] of remaining) keep(uid, fetched);
  return kept;
}

async function fetchSome<Item>(
  mailbox: OpenMailbox,
  uids: number[],
  wanted: Wanted<Item>,
  meter: BatchMeter,
): Promise<Map<number, Item>> {
  const byUid: Fetch = (items, take) => fetchByUid(mailbox.connection, UidSet.of(uids), items, take);
  const { level, identifiers } = partsOf(wanted.detail);
  if (level !== 'preview') return fetchProjected(mailbox, wanted, meter, byUid);
  const whole: Wanted<ListedMessage> = { detail: { level: 'structure', identifiers }, project: (message) => message };
  const listed = [...(await fetchProjected(mailbox, whole, meter, byUid))];
  const previews = await fetchPreviews(mailbox, new Map(listed.map(([uid, { structure }]) => [uid, structure])));
  return new Map(listed.map(([uid, message]) => [uid, wanted.project({ ...message, preview: previews.get(uid) })]));
}

/** Whether one unreadable message could have caused this error. A lost connection is no sign of that. */
export const mayBeUnreadableMessage = (error: unknown): boolean =>
  error instanceof UnreadableMessage || hasCode(error, 'upstream_refused', 'upstream_protocol_error');

const blamesNoMessage = (error: unknown): boolean =>
  !(error instanceof UnreadableMessage) && hasCode(error, 'upstream_refused');

const asUnreadable = (message: ListedMessage): ListedMessage => ({
  ...message,
  summary: { ...message.summary, unreadable: true },
});

/**
 * In the order of `uids`. One message that the server cannot read fails the whole FETCH, so that message is isolated,
 * and fewer items are fetched for it. If even its flags fail, or the failures are too many, the error is thrown.
 */
export async function readBatch<Item>(
  ref: PinnedRef,
  uids: number[],
  wanted: Wanted<Item>,
  meter: BatchMeter,
): Promise<Item[]> {
  const kept = new Map<number, Item>();
  const whole = new Set<number>();
  let [failures, unexplained, wasCut] = [0, [] as unknown[], false];

  /** Returns the error, if a message may have caused it. What arrived before the error is kept. */
  async function attempt(some: number[], detail: Detail): Promise<unknown> {
    let withNumber: Awaited<ReturnType<typeof numbererFor>>;
    function project(fetched: ListedMessage): Item {
      const message = withNumber?.(fetched) ?? fetched;
      const item = wanted.project(detail === wanted.detail ? message : asUnreadable(message));
      kept.set(message.summary.uid, item);
      if (detail === wanted.detail) whole.add(message.summary.uid);
      return item;
    }
    let isOpen = false;
    try {
      return void (await readMailbox(ref, async (mailbox) => {
        if (partsOf(wanted.detail).isNumbered) withNumber = await numbererFor(mailbox);
        isOpen = true;
        return fetchSome(mailbox, some, { detail, project }, meter);
      }));
    } catch (error) {
      if (!isOpen || detail === 'flags' || !mayBeUnreadableMessage(error)) {
        if (wasCut || !hasCode(error, 'upstream_closed')) throw error;
        wasCut = true;
        return attempt(some, detail);
      }
      if (blamesNoMessage(error)) unexplained.push(error);
      if (++failures > MAX_FAILURES || unexplained.length > MAX_UNEXPLAINED_FAILURES) throw error;
      return error;
    }
  }

  async function readLess(uid: number, error: unknown): Promise<void> {
    let detail = lessThan(wanted.detail);
    while (detail && (await attempt([uid], detail))) detail = lessThan(detail);
    // The server has just served a FETCH, so if the full one fails once more, that was no passing fault.
    if (!(error instanceof UnreadableMessage)) await attempt([uid], wanted.detail);
  }

  async function read(some: number[]): Promise<void> {
    const error = some.length > 0 && (await attempt(some, wanted.detail));
    if (!error) return;
    const left = some.filter((uid) => !whole.has(uid));
    if (some.length === 1 && left[0] !== undefined) return readLess(left[0], error);
    // Servers answer in UID order, so if some messages arrived, the next one is the likely cause.
    const count = left.length < some.length ? 1 : Math.ceil(left.length / 2);
    await read(left.slice(0, count));
    await read(left.slice(count));
  }

  await read(uids.toSorted((a, b) => a - b));
  // A server that refuses every message, and blames none, has a fault of its own.
  if (unexplained.length > 0 && whole.size === 0 && kept.size > 1) throw unexplained[0];
  return uids.map((uid) => kept.get(uid)).filter((each) => each !== undefined);
}
