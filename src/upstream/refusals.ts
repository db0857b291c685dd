import { GatewayError } from '../common/errors.js';

/** The most characters of a server's response that an error message quotes. */
export const MAX_QUOTE_LENGTH = 500;

export const upstreamBusy = (why: string): GatewayError =>
  new GatewayError('upstream_busy', `The mail server cannot serve this now: ${why}`, { retryAfterSeconds: 5 });
