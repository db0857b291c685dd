import type { Problem } from './api.generated.js';

/** The gateway's own codes, and those for what goes wrong on the way to it. */
export type ErrorCode =
  Problem['code'] | 'network_error' | 'timeout' | 'unexpected_answer' | 'tunnel_closed' | 'command_refused';

export class LemonadeError extends Error {
  override readonly name = 'LemonadeError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** Of the HTTP answer, if one came. */
    readonly status?: number,
    /** What the gateway said, with any further fields. */
    readonly problem?: Problem,
  ) {
    super(message);
  }
}

export const hasCode = (error: unknown, ...codes: ErrorCode[]): boolean =>
  error instanceof LemonadeError && codes.includes(error.code);

/** The link, a proxy or a node was at fault, and not the request. */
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
