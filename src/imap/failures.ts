import type { Socket } from 'node:net';
import { type ErrorCode, type ErrorFacts, GatewayError } from '../common/errors.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { decodeUnlabelled } from '../mime/charset.js';
import { MAX_QUOTE_LENGTH, NotConnected, Throttled, upstreamBusy } from '../upstream/refusals.js';
import { classify, codeOf, type Occasion, suggestedPause } from './classify.js';
import { QUIRKS } from './quirks.js';
import { LineTooLongError } from './wire/framer.js';
import type { StatusResponse } from './wire/parser.js';
import { ImapSyntaxError } from './wire/scanner.js';

// Response codes of RFC 9051 section 7.1, RFC 5530 and RFC 4469.
const ERROR_OF_RESPONSE_CODE = new Map<string, ErrorCode>([
  ['NONEXISTENT', 'mailbox_not_found'],
  ['TRYCREATE', 'mailbox_not_found'],
  ['ALREADYEXISTS', 'mailbox_exists'],
  ['HASCHILDREN', 'conflict'],
  ['EXPUNGEISSUED', 'conflict'],
  ['INUSE', 'upstream_busy'],
  ['UNAVAILABLE', 'upstream_busy'],
  ['NOPERM', 'not_allowed'],
  ['PRIVACYREQUIRED', 'not_allowed'],
  ['READ-ONLY', 'not_allowed'],
  ['CANNOT', 'invalid_request'],
  ['PARSE', 'invalid_request'],
  ['BADCHARSET', 'not_supported'],
  ['LIMIT', 'too_big'],
  ['TOOBIG', 'too_big'],
  ['OVERQUOTA', 'over_quota'],
  ['SERVERBUG', 'upstream_refused'],
  ['CORRUPTION', 'upstream_refused'],
]);

export const serverText = (response: StatusResponse): string =>
  decodeUnlabelled(response.text.slice(0, MAX_QUOTE_LENGTH));

export const serverBusy = (response: StatusResponse): GatewayError => upstreamBusy(serverText(response));

/** The server says that it cannot read a message. */
export class UnreadableMessage extends GatewayError {}

const errorTypeOf = ({ text }: StatusResponse) =>
  QUIRKS.unreadableMessage.text.test(text) ? UnreadableMessage : GatewayError;

/** The error for a NO, BAD or BYE that concerns the account or the connection, and not one command. */
export function interruption(response: StatusResponse, occasion: Occasion): Throttled | NotConnected | undefined {
  const verdict = classify(response, occasion);
  if (verdict === 'throttled') return new Throttled(serverBusy(response).message, suggestedPause(response));
  return verdict === 'not-connected' ? new NotConnected(serverBusy(response).message) : undefined;
}

/** The error for a tagged NO or BAD. `unexplained` is the error code to use if the response has no known code. */
export function refusal(response: StatusResponse, unexplained: ErrorCode = 'upstream_refused'): GatewayError {
  const code = ERROR_OF_RESPONSE_CODE.get(codeOf(response)) ?? unexplained;
  if (code === 'upstream_busy') return serverBusy(response);
  return new (errorTypeOf(response))(code, `The mail server refused: ${serverText(response)}`);
}

/** Whether a command was refused only because another client has expunged some of its messages (RFC 2180 section 4). */
export const metExpunged = (response: StatusResponse): boolean => codeOf(response) === 'EXPUNGEISSUED';

export function closedByServer(bye: StatusResponse, facts?: ErrorFacts): GatewayError {
  return new (errorTypeOf(bye))('upstream_closed', `The mail server ended the connection: ${serverText(bye)}`, facts);
}

export function connectionLost(socket: Socket): GatewayError {
  const cause = socket.errored ? `: ${socket.errored.message}` : '';
  return new GatewayError('upstream_closed', `The connection to the mail server was lost${cause}.`);
}

export function serverTimeout(limits: Limits, limit: keyof Limits = 'commandTimeout'): GatewayError {
  return limitError('upstream_timeout', 'The mail server did not answer in time', limits, limit);
}

export function protocolError(what: string): GatewayError {
  return new GatewayError('upstream_protocol_error', `The mail server broke the IMAP protocol: ${what}.`);
}

/** The error for whatever was thrown while reading the server's bytes. */
export function unreadableResponse(error: unknown, limits: Limits): unknown {
  if (error instanceof LineTooLongError) {
    return limitError('upstream_protocol_error', "The mail server's response is too long", limits, 'maxResponseLine');
  }
  return error instanceof ImapSyntaxError ? protocolError(error.message) : error;
}
