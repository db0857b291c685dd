import { type GatewayError, hasCode } from '../common/errors.js';
import { Throttled } from '../upstream/refusals.js';
import { classify, type Occasion } from './classify.js';
import { closedByServer, interruption, serverBusy } from './failures.js';
import type { StatusResponse } from './wire/parser.js';

/** Ties a connection to the pauses of its account. */
export interface Pacing {
  /** The error for any command, while a pause lasts. */
  refusal(): GatewayError | undefined;
  /** Begins a pause, and returns the error with its length. */
  onThrottled(error: Throttled): GatewayError;
}

/** The errors for what stops a whole connection, and not one command: a BYE, or a throttle and the pause after it. */
export class Interruptions {
  pacing: Pacing | undefined;
  #bye: { response: StatusResponse; error: GatewayError } | undefined;

  /** Set once the server has sent BYE. */
  get byeError(): GatewayError | undefined {
    return this.#bye?.error;
  }

  /** The error for a NO, BAD or BYE, if it is such an interruption. A throttle begins a pause. */
  errorFor(response: StatusResponse, occasion: Occasion): GatewayError | undefined {
    const error = interruption(response, occasion);
    return error instanceof Throttled && this.pacing ? this.pacing.onThrottled(error) : error;
  }

  noteBye(response: StatusResponse, occasion: Occasion): void {
    const isTurnedAway = occasion === 'login' && classify(response, occasion) === 'busy';
    const error = this.errorFor(response, occasion) ?? (isTurnedAway ? serverBusy(response) : closedByServer(response));
    this.#bye = { response, error };
  }

  /** `upstream_busy` says that nothing was done, which is not known of a write that a BYE cut off. */
  errorForCutOff(error: unknown, occasion: Occasion): unknown {
    if (!this.#bye || occasion !== 'write' || !hasCode(error, 'upstream_busy')) return error;
    return closedByServer(this.#bye.response, error.facts);
  }
}
