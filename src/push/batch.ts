import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Summary } from '../mail/listing/summaries.js';
import type { IdentifiedEvent } from '../mail/watch/events.js';
import type { Batch } from './subscription.js';

/** Tells the subscriber that no more events will come. */
export type Notice = { type: 'suspended'; reason: 'login_failed' } | { type: 'ended'; reason: 'expired' };

/** With `uidValidity`, the message can be read again later. That field is never sent. */
export type MessageEvent = { id: string; mailbox: string; uid: number; uidValidity?: number } & (
  | { type: 'added'; message?: Summary }
  | { type: 'changed'; flags: string[]; modseq: string | null }
);

export type PushEvent = MessageEvent | Exclude<IdentifiedEvent, { type: 'added' | 'changed' }> | Notice;

export const isAboutMessage = (event: PushEvent): event is MessageEvent =>
  event.type === 'added' || event.type === 'changed';

export const withoutMail = (event: PushEvent): PushEvent =>
  event.type === 'added' ? { ...event, message: undefined } : event;

/** Summaries are left out, so that no mail is stored. The ids differ little, and compress well. */
export function packBatch(events: PushEvent[]): Batch {
  const packed = deflateRawSync(JSON.stringify(events.map(withoutMail))).toString('base64url');
  return { packed, length: events.length, delivered: 0 };
}

export function undelivered(batch: Batch | undefined): PushEvent[] {
  if (!batch) return [];
  const events: PushEvent[] = JSON.parse(inflateRawSync(Buffer.from(batch.packed, 'base64url')).toString());
  return events.slice(batch.delivered);
}

/** Without the fields that only the gateway needs. */
export const onWire = (event: PushEvent): PushEvent =>
  isAboutMessage(event) ? { ...event, uidValidity: undefined } : event;
