import type { Limits } from '../../../config/settings.js';
import type { ResponseHandlers } from '../../../imap/extend/extension.js';
import { type Frame, LineTooLongError } from '../../../imap/wire/framer.js';
import { parseResponse, type UntaggedResponse } from '../../../imap/wire/parser.js';

const NAME = /^\* +(?:\d+ +)?([a-z][\w.-]*)/i;
const MAX_PREFIX_LENGTH = 40;

const nameOf = (response: UntaggedResponse): string => (response.kind === 'data' ? response.name : response.status);

/** Offers a response to each set of handlers in turn, until one consumes it. */
export const isConsumed = (response: UntaggedResponse, handlers: readonly ResponseHandlers[]): boolean =>
  handlers.some((each) => each[nameOf(response)]?.(response));

export const wants = (line: Buffer, handlers: readonly ResponseHandlers[]): boolean => {
  const name = NAME.exec(line.toString('latin1', 0, MAX_PREFIX_LENGTH))?.[1]?.toUpperCase();
  return name !== undefined && handlers.some((each) => Object.hasOwn(each, name));
};

/** Buffers the responses that the gateway's own commands have handlers for. All others are streamed through. */
export class ResponseTap {
  /** The handlers of each running command, innermost extension first. */
  readonly handlers = new Set<readonly ResponseHandlers[]>();
  #held: Buffer[] | undefined;
  #heldBytes = 0;

  constructor(
    private readonly limits: Limits,
    private readonly pass: (response: Buffer) => void,
  ) {}

  /**
   * Resets the size count. Consumed responses stay in memory until the client's command ends, so they share one limit.
   */
  beginCommand(): void {
    this.#heldBytes = 0;
  }

  /** True if the frame was intercepted, and must not be relayed to the client. */
  intercept(frame: Frame): boolean {
    if (this.handlers.size === 0 && !this.#held) return false;
    if (frame.type === 'line' && frame.first && [...this.handlers].some((each) => wants(frame.bytes, each)))
      this.#held = [];
    if (!this.#held) return false;
    this.#held.push(frame.bytes);
    this.#heldBytes += frame.bytes.length;
    if (this.#heldBytes > this.limits.maxResponseLine) throw new LineTooLongError();
    if (frame.type === 'literal' || frame.literal) return true;

    const whole = Buffer.concat(this.#held);
    this.#held = undefined;
    const response = parseResponse(whole, this.limits.maxNesting) as UntaggedResponse;
    if (![...this.handlers].some((each) => isConsumed(response, each))) this.pass(whole);
    return true;
  }
}
