import { LemonadeError } from '../../../client/index.js';
import { hasCode } from '../../has-code.js';
import { client, user } from '../../session.js';

export const newKey = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-');

/** Whether the request may have taken effect in spite of this error. */
export const isUnanswered = (error: unknown): boolean =>
  hasCode(error, 'network_error', 'timeout', 'unexpected_answer', 'internal_error') ||
  hasCode(error, 'upstream_closed', 'upstream_timeout', 'upstream_protocol_error');

/** Whether the mail server stores nothing for this account. It may still send. */
export const isUnstorable = (error: unknown): boolean =>
  hasCode(error, 'over_quota', 'not_allowed', 'upstream_refused');

/** Whether the same request would fail again. */
export const isFinal = (error: unknown): boolean =>
  isUnstorable(error) ||
  (!isUnanswered(error) &&
    error instanceof LemonadeError &&
    [400, 404, 409, 410, 413, 422, 501].includes(error.status ?? 0));

/** Whether a version is not at its URL. Once Drafts has been rebuilt, none is. */
export const isGone = (error: unknown): boolean => hasCode(error, 'message_not_found', 'uidvalidity_changed');

export function ignoreMissing(error: unknown): undefined {
  if (!isGone(error)) throw error;
}

/** A draft's requests follow one another, and the next one must not go to the account of whoever has logged in since. */
export function clientOf(owner: string): typeof client {
  if (user.get() !== owner) throw new Error('Your session ended before this was done.');
  return client;
}

export async function findMailbox(owner: string, specialUse: '\\Drafts' | '\\Sent'): Promise<string | undefined> {
  const { mailboxes } = await clientOf(owner).listMailboxes();
  return mailboxes.find((each) => each.specialUse === specialUse)?.name;
}
