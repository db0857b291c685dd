import { GatewayError, hasCode } from '../common/errors.js';
import { namingExhaustion } from '../common/exhaustion.js';

export const REASONS = {
  200: 'OK',
  400: 'Bad Request',
  404: 'Not Found',
  405: 'Method Not Allowed',
  415: 'Unsupported Media Type',
  416: 'Unsupported URI Scheme',
  420: 'Bad Extension',
  481: 'Call/Transaction Does Not Exist',
  487: 'Request Terminated',
  488: 'Not Acceptable Here',
  500: 'Server Internal Error',
  503: 'Service Unavailable',
} as const;

export type Status = keyof typeof REASONS;

/** A SIP error response. Its message goes to the caller and the log, so it must never quote a ticket. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly status: Status,
    message: string,
    readonly retryAfterSeconds?: number,
  ) {
    super(message);
  }
}

/** RFC 5616 section 3.5 specifies 404 for content that cannot be fetched, whatever the cause. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const named = namingExhaustion(error);
  if (hasCode(named, 'overloaded')) return new Refusal(503, named.message, named.facts.retryAfterSeconds);
  if (error instanceof GatewayError)
    return new Refusal(404, `The part could not be fetched from the mail server (${error.code}).`);
  return Object.assign(new Refusal(500, 'The media server failed unexpectedly.'), { cause: error });
}
