import { GatewayError } from '../common/errors.js';
import { checkAccepted } from './envelope.js';
import { isSuccess, isTemporary, type Reply, textOf } from './reply.js';

// Enhanced status codes (RFC 3463 §3) for the mail system, the network and the protocol, less "full" and "too many".
const SYSTEM_FAILURE = /^4\.(?:3\.[025]|4\.\d+|5\.[^3])\b/;
// For servers that send no enhanced status code.
const FAILURE_WORDS = /\b(?:lost|connection|timed? ?out|internal|shut(?:ting)? ?down)\b/i;

/**
 * Whether a 4xx reply to the end of a message is a verdict on the message (RFC 5321 §4.2.5). A proxy such as Dovecot's
 * submission service also says 421 or 451 when it has lost its relay, which may have delivered the message by then.
 */
function isClearDeferral(reply: Reply): boolean {
  const text = textOf(reply);
  return reply.code !== 421 && !SYSTEM_FAILURE.test(text) && !FAILURE_WORDS.test(text);
}

/** Throws unless the server accepts the data. `isWhole` says that the final dot, or BDAT LAST, has been sent. */
export function checkMessageReply(reply: Reply, isWhole: boolean): void {
  const isVerdict = isTemporary(reply) ? isClearDeferral(reply) : isSuccess(reply) || reply.code >= 500;
  if (isWhole && !isVerdict) {
    throw new GatewayError('upstream_closed', `The mail server failed at the end of the message: ${textOf(reply)}`);
  }
  checkAccepted(reply, 'the message');
}
