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
      /** What had arrived of a line that is too long. It holds the tag to answer with. */
      partialLine?: Buffer;
    } = {},
  ) {
    super(message);
  }

  static for(error: GatewayError, abandonsInput = false): Refusal {
    return new Refusal(error.message, { error, abandonsInput });
  }
}
