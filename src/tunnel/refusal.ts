import type { GatewayError } from '../common/errors.js';

/** The gateway's refusal of a command that it will not forward. The tunnel stays open. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly details: {
      /** Sets the HTTP status of the turn, instead of the generic status for NO or BAD. */
      error?: GatewayError;
      /** The rest of the input is discarded, because it cannot be parsed or is too large to read. */
      abandonsInput?: boolean;
    } = {},
  ) {
    super(message);
  }

  static for(error: GatewayError, abandonsInput = false): Refusal {
    return new Refusal(error.message, { error, abandonsInput });
  }
}
