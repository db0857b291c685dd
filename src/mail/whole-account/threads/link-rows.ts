import { SECOND } from '../../../common/units.js';
import { trimReferences } from '../../../mime/threading.js';
import { visitAll } from '../../listing/batches.js';
import { threadIdOf } from '../../listing/identifiers.js';
import type { Detail, ListedMessage } from '../../listing/summaries.js';
import type { PinnedRef } from '../../open-mailbox.js';

/**
 * What threading needs of one message. Times are in seconds. `own` and `links` are its keys, and messages that share a
 * key are one conversation. A key is the keyed hash of a thread id, so any id that a message could give opens it.
 */
export type LinkRow = [uid: number, receivedAt: number, date: number, own: number, ...links: number[]];

export type Time = [receivedAt: number, date: number];

export const FIRST_KEY = 3;

export const WITH_THREAD_ID: Detail = { level: 'envelope', identifiers: ['threadId'] };

// In place of the date.
const UNREADABLE = 0;

export const keysOf = (row: LinkRow): number[] => row.slice(FIRST_KEY);

export const timeOf = (row: LinkRow): Time => [row[1], row[2]];

export const compareTimes = (a: Time, b: Time): number => a[0] - b[0] || a[1] - b[1];

export const isUnreadable = (row: LinkRow): boolean => row[2] === UNREADABLE;

/** A message whose headers the server does not give is a conversation of its own. */
export const threadIdOfListed = ({ ref, summary, identifiers }: ListedMessage): string =>
  identifiers?.threadId ?? threadIdOf([ref.name, ref.uidValidity, summary.uid]);

const secondsOf = (time: string | null): number => Math.max(0, Math.floor(Date.parse(time ?? '') / SECOND) || 0);

function rowOf(message: ListedMessage, hash: (text: string) => number): LinkRow {
  const { uid, receivedAt, date, size, subject, from, to, messageId } = message.summary;
  const { threadId, links } = message.identifiers ?? {};
  if (!threadId) return [uid, secondsOf(receivedAt), UNREADABLE, hash(threadIdOfListed(message))];
  // Gmail's thread id comes without links, and alone says which messages belong together.
  const name = links ? links.messageId : messageId && [threadId, messageId];
  const own = threadIdOf(name || [threadId, `${size}`, date, subject, from, to]);
  const others = new Set([threadId, ...trimReferences(links?.ancestors ?? []).map(threadIdOf)]);
  others.delete(own);
  // An array that is built by spreading has spare room, which would more than double the size of a row.
  const start = [uid, secondsOf(receivedAt), secondsOf(date ?? receivedAt) || 1, hash(own)];
  return start.concat(Array.from(others, hash)) as LinkRow;
}

/** In UID order. UIDs that do not exist are left out. */
export async function fetchLinkRows(ref: PinnedRef, uids: number[]): Promise<LinkRow[]> {
  const hash = ref.context.services.index.hasherFor(ref.context.account);
  const rows = new Map<number, LinkRow>();
  await visitAll(ref, uids, WITH_THREAD_ID, (message) => void rows.set(message.summary.uid, rowOf(message, hash)));
  return [...rows.values()].sort((a, b) => a[0] - b[0]);
}
