import { STATUS_CODES } from 'node:http';
import type { FastifyBaseLogger, FastifyReply } from 'fastify';
import { asGatewayError, type ErrorCode, GatewayError, logFieldsOf } from '../../common/errors.js';
import { namingExhaustion } from '../../common/exhaustion.js';

export const STATUS_OF_ERROR: Record<ErrorCode, number> = {
  invalid_request: 400,
  incomplete_upload: 400,
  not_logged_in: 401,
  login_failed: 401,
  session_ended: 401,
  token_refused: 401,
  https_required: 403,
  origin_not_allowed: 403,
  not_allowed: 403,
  not_found: 404,
  mailbox_not_found: 404,
  message_not_found: 404,
  part_not_found: 404,
  upload_not_found: 404,
  thread_not_found: 404,
  method_not_allowed: 405,
  not_acceptable: 406,
  client_timeout: 408,
  conflict: 409,
  mailbox_exists: 409,
  mailbox_not_empty: 409,
  uidvalidity_changed: 409,
  mailbox_closed: 409,
  upload_unfinished: 409,
  state_expired: 410,
  outcome_unknown: 410,
  precondition_failed: 412,
  too_big: 413,
  unsupported_media_type: 415,
  not_convertible: 415,
  range_not_satisfiable: 416,
  key_reused: 422,
  message_refused: 422,
  tunnel_busy: 423,
  upgrade_required: 426,
  too_many_requests: 429,
  too_many_failed_logins: 429,
  internal_error: 500,
  not_supported: 501,
  upstream_unreachable: 502,
  upstream_untrusted: 502,
  upstream_closed: 502,
  upstream_protocol_error: 502,
  upstream_refused: 502,
  upstream_busy: 503,
  directory_unavailable: 503,
  owner_unavailable: 503,
  too_many_sessions: 503,
  overloaded: 503,
  shutting_down: 503,
  upstream_timeout: 504,
  over_quota: 507,
};

export const PROBLEM_TYPE = 'application/problem+json';

const CODE_OF_CLIENT_STATUS: Record<number, ErrorCode> = {
  401: 'not_logged_in',
  403: 'not_allowed',
  413: 'too_big',
  415: 'unsupported_media_type',
  429: 'too_many_requests',
};

/** Also converts the errors with which Fastify, or a host application's hook, refuses a request. */
export function toGatewayError(error: unknown): GatewayError {
  // The `errorResponseBuilder` of @fastify/rate-limit may give a plain object.
  const { statusCode, message = 'The request was refused.' } = Object(error) as Record<string, unknown>;
  const status = Number(statusCode);
  if (!(status >= 400 && status < 500)) return asGatewayError(namingExhaustion(error));
  return new GatewayError(CODE_OF_CLIENT_STATUS[status] ?? 'invalid_request', String(message));
}

export function logFailure(log: FastifyBaseLogger, error: GatewayError): void {
  const { code } = error;
  if (code === 'internal_error') log.error(logFieldsOf(error), 'request failed');
  else if (STATUS_OF_ERROR[code] >= 500) log.warn(logFieldsOf(error), 'request failed');
  else log.debug({ code }, 'request refused');
}

/** A problem details document (RFC 9457). */
export function problemJson({ code, message, facts }: GatewayError, status = STATUS_OF_ERROR[code]): string {
  return JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail: message, ...facts });
}

const codes = new WeakMap<FastifyReply, ErrorCode>();

export const errorCodeOf = (reply: FastifyReply): ErrorCode | undefined => codes.get(reply);

export function setErrorStatus(reply: FastifyReply, { code, facts }: GatewayError): FastifyReply {
  codes.set(reply, code);
  if (facts.retryAfterSeconds !== undefined) reply.header('retry-after', facts.retryAfterSeconds);
  return reply.code(STATUS_OF_ERROR[code]);
}

export function sendProblem(reply: FastifyReply, error: GatewayError): FastifyReply {
  logFailure(reply.log, error);
  for (const name of ['content-length', 'content-encoding', 'content-disposition', 'etag']) reply.removeHeader(name);
  if (error.code !== 'range_not_satisfiable') reply.removeHeader('content-range');
  return setErrorStatus(reply, error)
    .type(PROBLEM_TYPE)
    .send(`${problemJson(error)}\n`);
}
