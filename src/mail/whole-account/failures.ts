import { type ErrorCode, hasCode } from '../../common/errors.js';
import { UnreadableMessage } from '../../imap/failures.js';
import { NotConnected, Throttled } from '../../upstream/refusals.js';

/** A mailbox that an answer about the whole account lacks. */
export interface MailboxFailure {
  mailbox: string;
  code: ErrorCode;
  detail: string;
}

// Any other error concerns the account, the connection or the request.
const CODES_OF_ONE_MAILBOX: ErrorCode[] = [
  'mailbox_not_found',
  'not_allowed',
  'conflict',
  'uidvalidity_changed',
  'too_big',
  'upstream_refused',
  'upstream_busy',
];

/** A throttle, or a wait for a connection that has run out, holds for every mailbox. */
export const isAccountBusy = (error: unknown): boolean =>
  error instanceof Throttled ||
  error instanceof NotConnected ||
  (hasCode(error, 'upstream_busy') && error.facts.limit !== undefined);

/** Throws `error` again, unless the other mailboxes can be read in spite of it. */
export function mailboxFailure(mailbox: string, error: unknown): MailboxFailure {
  if (isAccountBusy(error) || !(error instanceof UnreadableMessage || hasCode(error, ...CODES_OF_ONE_MAILBOX)))
    throw error;
  return { mailbox, code: error.code, detail: error.message };
}
