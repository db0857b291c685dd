import { GatewayError } from '../common/errors.js';

/** How much of a server's own words an error repeats. */
export const MAX_QUOTE_LENGTH = 500;

export const upstreamBusy = (why: string): GatewayError =>
  new GatewayError('upstream_busy', `The mail server cannot serve this now: ${why}`, { retryAfterSeconds: 5 });
