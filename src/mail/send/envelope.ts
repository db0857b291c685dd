import { randomUUID } from 'node:crypto';
import { invalidRequest } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import type { Address } from '../../mime/addresses.js';

export const newMessageId = (from: string): string =>
  `<${randomUUID()}@${from.slice(from.lastIndexOf('@') + 1) || 'localhost'}>`;

/** Removes duplicates, so that no one gets the message twice. */
export function recipientsAmong(addresses: Address[], limits: Limits): string[] {
  const byKey = new Map<string, string>();
  for (const { address } of addresses) if (!byKey.has(address.toLowerCase())) byKey.set(address.toLowerCase(), address);
  if (byKey.size === 0) throw invalidRequest('The message has no recipient in to, cc or bcc.');
  if (byKey.size > limits.maxRecipients) {
    throw limitError('too_big', 'The message has too many recipients', limits, 'maxRecipients');
  }
  return [...byKey.values()];
}
