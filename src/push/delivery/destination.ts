import { ECDH, randomBytes } from 'node:crypto';
import { invalidRequest } from '../../common/errors.js';

const MAX_URL_LENGTH = 4096;

export interface WebPushKeys {
  p256dh: string;
  auth: string;
}

/** As a client gives it: one of the two. */
export interface RequestedDestination {
  webhook?: { url: string };
  webPush?: { endpoint: string; keys: WebPushKeys };
}

export interface WebhookDestination {
  kind: 'webhook';
  url: string;
  secret: string;
}

export interface WebPushDestination {
  kind: 'webPush';
  url: string;
  keys: WebPushKeys;
  /** The private VAPID keys that the subscriber may have been shown, the likeliest first. */
  vapidKeys: string[];
}

/** Plain JSON. All of it is secret, so it is stored sealed and never logged. */
export type Destination = WebhookDestination | WebPushDestination;

export const createWebhookSecret = (): string => `whsec_${randomBytes(32).toString('base64')}`;

export function parseReceiverUrl(text: string, field: string): URL {
  if (text.length > MAX_URL_LENGTH) throw invalidRequest(`${field} is longer than ${MAX_URL_LENGTH} characters.`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw invalidRequest(`${field} must be an https:// or http:// URL.`);
  if (url.username || url.password) throw invalidRequest(`${field} must not hold a user name or a password.`);
  return url;
}

/** Browsers write base64url, and some apps base64. */
const bytesOf = (text: string): Buffer => Buffer.from(/^[\w+/-]+={0,2}$/.test(text.trim()) ? text : '', 'base64');

function isUncompressedPoint(bytes: Buffer): boolean {
  try {
    return bytes.length === 65 && bytes.equals(ECDH.convertKey(bytes, 'prime256v1') as Buffer);
  } catch {
    // Not on the curve.
    return false;
  }
}

/** RFC 8291 §3.1 and §3.2. */
export function parseWebPushKeys(keys: WebPushKeys): WebPushKeys {
  const [p256dh, auth] = [bytesOf(keys.p256dh), bytesOf(keys.auth)];
  if (!isUncompressedPoint(p256dh))
    throw invalidRequest('webPush.keys.p256dh must be an uncompressed P-256 public key in base64url.');
  if (auth.length !== 16) throw invalidRequest('webPush.keys.auth must be 16 bytes in base64url.');
  return { p256dh: p256dh.toString('base64url'), auth: auth.toString('base64url') };
}
