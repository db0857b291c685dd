import { toJson } from '../../common/json.js';
import { KiB } from '../../common/units.js';
import type { Destination } from './destination.js';

/** What is left of 4,096 bytes after the header, the padding delimiter and the tag (RFC 8291 §4). */
export const MAX_WEB_PUSH_BYTES = 3993;
// Web frameworks often refuse bodies of more than 100 KB.
const MAX_WEBHOOK_BYTES = 64 * KiB;
export const MAX_DELIVERY_ID_LENGTH = 100;

export interface PayloadEvent {
  type: string;
  id?: string;
  mailbox?: string | null;
  message?: unknown;
}

export interface Payload {
  subscription: string;
  events: readonly PayloadEvent[];
}

/** A push service passes no header on, so there the delivery's id is in the body. */
export const encodePayload = (kind: Destination['kind'], id: string, payload: Payload): Buffer =>
  Buffer.from(toJson(kind === 'webPush' ? { id, ...payload } : payload));

const sizeOf = (event: PayloadEvent): number => Buffer.byteLength(toJson(event));

/** The event without its summary, or else a `resync`, whichever first fits into `room` bytes. */
function shrink({ message, ...event }: PayloadEvent, room: number): PayloadEvent {
  const { id, mailbox = null } = event;
  const forms = [event, { type: 'resync', id, mailbox }, { type: 'resync', id, mailbox: null }];
  return forms.find((form) => sizeOf(form) <= room) ?? { type: 'resync', mailbox: null };
}

/**
 * The payload with as many of its first events as one delivery holds, and at least one. Each stands for the event at
 * the same index. An event that is too large for Web Push by itself loses its summary, or else becomes `resync`.
 */
export function fitPayload<Body extends Payload>(kind: Destination['kind'], payload: Body): Body {
  const empty = encodePayload(kind, 'x'.repeat(MAX_DELIVERY_ID_LENGTH), { ...payload, events: [] });
  const room = (kind === 'webPush' ? MAX_WEB_PUSH_BYTES : MAX_WEBHOOK_BYTES) - empty.length;
  const events: PayloadEvent[] = [];
  let used = 0;
  for (const whole of payload.events) {
    const event = kind === 'webPush' && sizeOf(whole) > room ? shrink(whole, room) : whole;
    used += sizeOf(event) + (events.length > 0 ? ','.length : 0);
    if (used > room && events.length > 0) break;
    events.push(event);
  }
  return { ...payload, events };
}
