import { DAY, SECOND } from '../../common/units.js';
import type { WebPushKeys } from './destination.js';

// How long a push service may keep a message for a device that is offline (RFC 8030 §5.2). FCM allows no more.
const TIME_TO_LIVE = 28 * DAY;

/** The headers, less Authorization, and the encrypted body (RFC 8291). */
export async function encryptWebPush(
  origin: string,
  keys: WebPushKeys,
  plain: Buffer,
): Promise<{ headers: Record<string, string>; body: Buffer }> {
  const { generateRequestDetails } = await import('web-push');
  const options = { TTL: TIME_TO_LIVE / SECOND, contentEncoding: 'aes128gcm', vapidDetails: null } as const;
  const { headers, body } = generateRequestDetails({ endpoint: origin, keys }, plain, options);
  return { headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, `${value}`])), body };
}
