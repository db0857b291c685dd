import { GatewayError } from '../common/errors.js';
import { SECOND } from '../common/units.js';

/** The most characters of a server's response that an error message quotes. */
export const MAX_QUOTE_LENGTH = 500;

export const upstreamBusy = (why: string): GatewayError =>
  new GatewayError('upstream_busy', `The mail server cannot serve this now: ${why}`, { retryAfterSeconds: 5 });

const retryAfter = (milliseconds = 5 * SECOND) => ({
  retryAfterSeconds: Math.max(1, Math.ceil(milliseconds / SECOND)),
});

/** The server wants less traffic from an account. `pauseMs` is for how long, if that is known. */
export class Throttled extends GatewayError {
  constructor(
    message: string,
    readonly pauseMs?: number,
  ) {
    super('upstream_busy', message, retryAfter(pauseMs));
  }
}

/** The server accepted a login, and then served nothing. That does not show that the credentials are right. */
export class NotConnected extends GatewayError {
  constructor(message: string, pauseMs?: number) {
    super('upstream_busy', message, retryAfter(pauseMs));
  }
}

/** Nothing shows that the credentials are wrong, so no session ends. They may be, so it counts as a guess. */
export class UnexplainedLoginRefusal extends GatewayError {
  constructor(message: string) {
    super('upstream_refused', message);
  }
}
