import { type ErrorCode, GatewayError, type RefusedRecipient } from '../common/errors.js';
import { isAscii } from '../mime/mailbox-address.js';
import type { SmtpConnection } from './connection.js';
import { serverBusy } from './open.js';
import { isSuccess, isTemporary, type Reply, textOf } from './reply.js';

export interface Envelope {
  /** Each address has passed `envelopeAddress`. */
  from: string;
  recipients: string[];
  size: number;
  hasUtf8Header: boolean;
}

export interface Recipients {
  accepted: string[];
  rejected: RefusedRecipient[];
}

export interface Transaction extends Recipients {
  /** Those for whom the server had no room. They need another transaction. */
  postponed: string[];
}

const NEEDS_UTF8 = 'The submission server lacks SMTPUTF8, which this address needs.';

export function checkAccepted(reply: Reply, what: string, otherwise: ErrorCode = 'message_refused'): void {
  if (isSuccess(reply)) return;
  if (isTemporary(reply)) throw serverBusy(reply);
  const code = reply.code === 552 && !/^5\.7\./.test(textOf(reply)) ? 'too_big' : otherwise;
  throw new GatewayError(code, `The mail server refused ${what}: ${textOf(reply)}`);
}

/** RFC 5321 §4.5.3.1.10 names 452, and 552 from older servers. Both also report a full mailbox (RFC 3463 §3.3). */
function saysTooMany(reply: Reply): boolean {
  const text = textOf(reply);
  if (reply.code === 452) return !/^4\.2\.2\b/.test(text);
  return (reply.code === 552 || reply.code === 451) && /^[45]\.5\.3\b|too many recipients/i.test(text);
}

/** Sends MAIL and RCPT (RFC 5321 section 3.3). Throws unless the server accepts at least one recipient. */
export async function sendEnvelope(connection: SmtpConnection, envelope: Envelope): Promise<Transaction> {
  const { extensions } = connection;
  const { from, recipients, size } = envelope;
  const hasUtf8 = extensions.has('SMTPUTF8');
  const max = Number(extensions.get('SIZE')?.[0]);
  if (max > 0 && size > max) {
    throw new GatewayError(
      'too_big',
      `The message has ${size} bytes, but the submission server accepts at most ${max}.`,
    );
  }
  if (!hasUtf8 && !isAscii(from))
    throw new GatewayError('not_supported', `${NEEDS_UTF8} The address is in the from field.`);
  const parameters = [
    ...(extensions.has('SIZE') ? [` SIZE=${size}`] : []),
    // Always declared, because a stored part may be 8-bit and only reading it would tell.
    ...(extensions.has('8BITMIME') ? [' BODY=8BITMIME'] : []),
    ...(hasUtf8 && (envelope.hasUtf8Header || !isAscii(from + recipients.join())) ? [' SMTPUTF8'] : []),
  ];
  checkAccepted(await connection.command(`MAIL FROM:<${from}>${parameters.join('')}`), 'the sender', 'not_allowed');

  const { accepted, rejected }: Recipients = { accepted: [], rejected: [] };
  for (const [index, address] of recipients.entries()) {
    const reply =
      hasUtf8 || isAscii(address)
        ? await connection.command(`RCPT TO:<${address}>`)
        : { code: 553, lines: [NEEDS_UTF8] };
    if (accepted.length > 0 && saysTooMany(reply)) return { accepted, rejected, postponed: recipients.slice(index) };
    if (isSuccess(reply)) accepted.push(address);
    else rejected.push({ address, code: reply.code, detail: textOf(reply) });
  }
  if (accepted.length > 0) return { accepted, rejected, postponed: [] };
  const message = `The mail server refused every recipient: ${rejected[0]?.detail}`;
  if (rejected.some(({ code }) => code >= 500)) throw new GatewayError('message_refused', message, { rejected });
  throw new GatewayError('upstream_busy', message, { rejected, retryAfterSeconds: 60 });
}
