import type { Reply } from '../../smtp/reply.js';
import { whyMechanismIsRefused } from '../login-tracker.js';

// Lists of what may pass. A server that trusts the gateway would obey much else: XCLIENT, XFORWARD, ETRN, TURN.
export const BEFORE_LOGIN = new Set('EHLO HELO AUTH NOOP RSET HELP QUIT'.split(' '));
export const AFTER_LOGIN = new Set('MAIL RCPT DATA BDAT BURL VRFY EXPN'.split(' '));
const HIDDEN_KEYWORD = /^(?:STARTTLS|PIPELINING|X.*|[AE]?TU?RN|VERB|ONEX|SEND|SOML|SAML|CHECKPOINT|RESUME)$/i;

export function whySmtpMechanismIsRefused(mechanism: string): string | undefined {
  return /^ANONYMOUS$/i.test(mechanism)
    ? 'ANONYMOUS is not available: mail needs a user.'
    : whyMechanismIsRefused(mechanism);
}

/** The answer to EHLO. The gateway takes pipelined commands itself, whatever the server does. */
export function helloInTunnel({ code, lines: [name = '', ...offers] }: Reply, isLoggedIn: boolean): Reply {
  const kept = offers.flatMap((line) => {
    const [keyword = '', ...parameters] = line.trim().split(/[ =]+/);
    if (keyword.toUpperCase() !== 'AUTH') return HIDDEN_KEYWORD.test(keyword) ? [] : [line];
    const mechanisms = parameters.filter((mechanism) => !whySmtpMechanismIsRefused(mechanism));
    return isLoggedIn || mechanisms.length === 0 ? [] : [`AUTH ${mechanisms.join(' ')}`];
  });
  return { code, lines: [name, ...new Set(kept), 'PIPELINING'] };
}
