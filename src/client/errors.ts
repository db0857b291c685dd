import type { Problem } from './api.generated.js';

/** The gateway's error codes, plus those that the client library adds. */
export type ErrorCode =
  | Problem['code']
  | 'network_error'
  | 'timeout'
  | 'unexpected_answer'
  | 'tunnel_closed'
  | 'command_refused'
  | 'file_unreadable'
  | 'mailboxes_failed';

export class LemonadeError extends Error {
  override readonly name = 'LemonadeError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The HTTP status, if a response arrived. */
    readonly status?: number,
    /** The gateway's problem document, with any extra fields. */
    readonly problem?: Problem,
  ) {
    super(message);
  }
}

export const hasCode = (error: unknown, ...codes: ErrorCode[]): boolean =>
  error instanceof LemonadeError && codes.includes(error.code);

/** Whether the network, a proxy or a node failed, so that a retry may succeed. */
export const isTransient = (error: unknown): boolean =>
  hasCode(error, 'network_error', 'timeout') ||
  (error instanceof LemonadeError && [408, 502, 503, 504].includes(error.status ?? 0));

export function networkError(thrown: unknown): LemonadeError {
  // Node's fetch tells the reason only in the cause.
  const { message, cause } = Object(thrown) as { message?: string; cause?: { message?: string; code?: string } };
  const reason = cause?.message || cause?.code || message || 'the connection was lost';
  return new LemonadeError('network_error', `The gateway cannot be reached: ${reason}`);
}

/** React Native's signals have no reason. */
export const reasonOf = (signal: AbortSignal): unknown =>
  signal.reason ?? Object.assign(new Error('The operation was aborted.'), { name: 'AbortError' });
