import type { Reply } from '../../smtp/reply.js';
import { whyMechanismIsRefused } from '../login-tracker.js';

// Allowlists, because a server that trusts the gateway would obey many other commands: XCLIENT, XFORWARD, ETRN, TURN.
export const BEFORE_LOGIN = new Set('EHLO HELO AUTH NOOP RSET HELP QUIT'.split(' '));
export const AFTER_LOGIN = new Set('MAIL RCPT DATA BDAT BURL VRFY EXPN'.split(' '));
const HIDDEN_KEYWORD = /^(?:STARTTLS|PIPELINING|X.*|[AE]?TU?RN|VERB|ONEX|SEND|SOML|SAML|CHECKPOINT|RESUME)$/i;

export function whySmtpMechanismIsRefused(mechanism: string): string | undefined {
  return /^ANONYMOUS$/i.test(mechanism)
    ? 'ANONYMOUS is not available: sending mail requires a login.'
    : whyMechanismIsRefused(mechanism);
}

/** The EHLO reply for the client. It always lists PIPELINING, which the gateway provides itself. */
export function helloInTunnel({ code, lines: [name = '', ...offers] }: Reply, isLoggedIn: boolean): Reply {
  const kept = offers.flatMap((line) => {
    const [keyword = '', ...parameters] = line.trim().split(/[ =]+/);
    if (keyword.toUpperCase() !== 'AUTH') return HIDDEN_KEYWORD.test(keyword) ? [] : [line];
    const mechanisms = parameters.filter((mechanism) => !whySmtpMechanismIsRefused(mechanism));
    return isLoggedIn || mechanisms.length === 0 ? [] : [`AUTH ${mechanisms.join(' ')}`];
  });
  return { code, lines: [name, ...new Set(kept), 'PIPELINING'] };
}
