/** Stable names for everything that can go wrong. Clients see them, so none is ever renamed. */
export type ErrorCode =
  | 'invalid_request'
  | 'incomplete_upload'
  | 'not_logged_in'
  | 'login_failed'
  | 'session_ended'
  | 'token_refused'
  | 'https_required'
  | 'origin_not_allowed'
  | 'not_allowed'
  | 'not_found'
  | 'mailbox_not_found'
  | 'message_not_found'
  | 'part_not_found'
  | 'upload_not_found'
  | 'thread_not_found'
  | 'method_not_allowed'
  | 'not_acceptable'
  | 'client_timeout'
  | 'conflict'
  | 'mailbox_exists'
  | 'mailbox_not_empty'
  | 'uidvalidity_changed'
  | 'mailbox_closed'
  | 'upload_unfinished'
  | 'state_expired'
  | 'outcome_unknown'
  | 'precondition_failed'
  | 'too_big'
  | 'unsupported_media_type'
  | 'not_convertible'
  | 'range_not_satisfiable'
  | 'key_reused'
  | 'message_refused'
  | 'tunnel_busy'
  | 'upgrade_required'
  | 'too_many_requests'
  | 'too_many_failed_logins'
  | 'internal_error'
  | 'not_supported'
  | 'upstream_unreachable'
  | 'upstream_untrusted'
  | 'upstream_closed'
  | 'upstream_protocol_error'
  | 'upstream_refused'
  | 'upstream_busy'
  | 'upstream_timeout'
  | 'directory_unavailable'
  | 'owner_unavailable'
  | 'too_many_sessions'
  | 'overloaded'
  | 'shutting_down'
  | 'over_quota';

export interface RefusedRecipient {
  address: string;
  /** The SMTP reply code. 4xx is a temporary failure. */
  code: number;
  detail: string;
}

export interface ErrorFacts {
  rejected?: RefusedRecipient[];
  /** The setting that was exceeded. */
  limit?: string;
  retryAfterSeconds?: number;
  /** The mailbox's present UIDVALIDITY. */
  uidValidity?: number;
  /** The UIDs that a bulk change reached before it failed. */
  updated?: number[];
  /** Maps original UIDs to the copies that a copy or move made before it failed. For an import, positions to UIDs. */
  uids?: Record<string, number | null>;
  /** How many messages an import has stored. */
  imported?: number;
  /** The positions of the messages that an import may or may not have stored. */
  inDoubt?: number[];
}

/** An expected failure. Its message is written for the client, and may name the client's own data. */
export class GatewayError extends Error {
  override readonly name = 'GatewayError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly facts: ErrorFacts = {},
  ) {
    super(message);
  }
}

/** A failure after the server has made some or all of a change. */
export class PartialChange extends GatewayError {}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is GatewayError {
  return error instanceof GatewayError && codes.includes(error.code);
}

/** Whether the mail server may have carried out the command in spite of this error. */
export const isInDoubt = (error: unknown): boolean =>
  !(error instanceof GatewayError) ||
  hasCode(error, 'upstream_closed', 'upstream_timeout', 'upstream_protocol_error', 'internal_error');

/** Any other thrown value is a bug in the gateway: the client gets no details, and the log gets the stack. */
export function asGatewayError(error: unknown): GatewayError {
  if (error instanceof GatewayError) return error;
  return Object.assign(new GatewayError('internal_error', 'The gateway failed unexpectedly.'), { cause: error });
}

/** The same error, with `context` before its message. */
export function withContext(error: unknown, context: string, moreFacts: ErrorFacts = {}): GatewayError {
  const { code, message, facts, cause } = asGatewayError(error);
  const Type = error instanceof PartialChange ? PartialChange : GatewayError;
  return Object.assign(new Type(code, `${context} ${message}`, { ...facts, ...moreFacts }), { cause });
}

/** Like `withContext`, for a `context` that says what has been changed. */
export function afterChange(error: unknown, context: string): PartialChange {
  const { code, message, facts, cause } = withContext(error, context);
  return Object.assign(new PartialChange(code, message, facts), { cause });
}

export function invalidRequest(message: string): GatewayError {
  return new GatewayError('invalid_request', message);
}

export function shuttingDown(): GatewayError {
  return new GatewayError('shutting_down', 'The gateway is shutting down.', { retryAfterSeconds: 1 });
}

export function clientVanished(): GatewayError {
  return new GatewayError('incomplete_upload', 'The client went away.');
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

// The messages of these errors never quote a user's text. For any other error, the log gets only the code.
const SAFE_TO_LOG = new Set<ErrorCode>([
  'upstream_unreachable',
  'upstream_untrusted',
  'upstream_protocol_error',
  'upstream_timeout',
  'directory_unavailable',
  'owner_unavailable',
  'too_many_sessions',
  'overloaded',
]);

/** What the log may say about an error. */
export function logFieldsOf({ code, message, cause }: GatewayError): object {
  if (code !== 'internal_error') return { code, detail: SAFE_TO_LOG.has(code) ? message : undefined };
  const { name, stack = '' } = cause instanceof Error ? cause : new Error();
  return { code, type: name, stack: stack.match(/^ +at .*$/gm) };
}
