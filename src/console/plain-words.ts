import { LemonadeError } from '../client/index.js';

const SESSION_ENDED = 'Your session has ended. Log in again.';
const GATEWAY_BUSY = 'The gateway is busy. Try again in a moment.';

const WORDS: Partial<Record<LemonadeError['code'], string>> = {
  network_error: 'The gateway cannot be reached.',
  timeout: 'The gateway did not answer in time.',
  unexpected_answer: 'The gateway, or a proxy before it, gave an answer that makes no sense.',
  not_logged_in: SESSION_ENDED,
  session_ended: SESSION_ENDED,
  login_failed: 'The mail server refused the login.',
  token_refused: 'Your mail provider no longer accepts this sign-in. Sign in again.',
  not_allowed: 'Your account is not allowed to do that.',
  mailbox_not_found: 'That folder does not exist. It may have been renamed or deleted.',
  message_not_found: 'That message is no longer here. It may have been moved or deleted.',
  thread_not_found: 'That conversation is no longer here. It may have been moved or deleted.',
  part_not_found: 'That attachment is no longer there.',
  upload_not_found: 'An attachment has expired on the gateway. Attach it again.',
  upload_unfinished: 'An attachment has not finished uploading.',
  conflict: 'That cannot be done as things stand. Another program may have changed something.',
  precondition_failed: 'Another program has changed this in the meantime.',
  mailbox_exists: 'A folder with that name already exists.',
  mailbox_not_empty: 'That folder is not empty.',
  uidvalidity_changed: 'The mail server has rebuilt this folder, so nothing was done. Open the folder again.',
  message_refused: 'The mail server refused the message.',
  over_quota: 'Your account is full. Delete some mail, and empty the trash.',
  upstream_unreachable: 'The mail server cannot be reached.',
  upstream_untrusted: 'The gateway cannot make a secure connection to the mail server.',
  upstream_closed: 'The connection to the mail server broke, so it is not known whether that worked.',
  upstream_protocol_error: 'The mail server gave an answer that makes no sense.',
  upstream_refused: 'The mail server refused that.',
  upstream_busy: 'The mail server is busy. Try again in a moment.',
  upstream_timeout: 'The mail server did not answer in time.',
  internal_error: 'Something went wrong in the gateway.',
  directory_unavailable: GATEWAY_BUSY,
  owner_unavailable: GATEWAY_BUSY,
  overloaded: GATEWAY_BUSY,
  shutting_down: 'The gateway is restarting. Try again in a moment.',
};

/** For codes whose detail is the gateway's own and names the cause, unless it quotes the mail server. */
const IN_PLACE_OF_QUOTE: Partial<Record<LemonadeError['code'], string>> = {
  invalid_request: 'The mail server does not accept that.',
  too_big: 'That is more than the mail server accepts.',
  not_supported: 'The mail server cannot do that.',
};

/** An error in words for the user, without the mail server's own text or UIDs. */
export function plainWords(error: unknown): string {
  if (!(error instanceof LemonadeError)) return error instanceof Error ? error.message : String(error);
  const { code, message, problem } = error;
  const { rejected = [] } = (problem ?? {}) as { rejected?: { address: string }[] };
  if (code === 'message_refused' && rejected.length > 0)
    return `The mail server refused to send to ${rejected.map(({ address }) => address).join(', ')}.`;
  if (code === 'not_allowed' && message.startsWith('The mail server refused the sender'))
    return 'The mail server does not let you send from that address.';
  const isRaw = /^The mail server (?:refused|ended)|\bUIDs?\b/.test(message);
  return WORDS[code] ?? (isRaw ? (IN_PLACE_OF_QUOTE[code] ?? 'The mail server refused that.') : message);
}
