import { encodeStatus } from '../../../imap/wire/encoder.js';
import type { ResponseOutput } from '../../response-output.js';

/** INPROGRESS (RFC 9585), with no counts: a notice whenever a command has been silent for a while. */
export class ProgressNotices {
  #timer: NodeJS.Timeout | undefined;
  #begunAt = 0;

  /** `runningTag` returns the tag of the oldest command that is waiting for the server. */
  constructor(
    private readonly output: ResponseOutput,
    private readonly interval: number,
    private readonly runningTag: () => string | undefined,
  ) {}

  /** Call when a command has been sent, or is about to be. */
  watch(): void {
    if (this.runningTag() === undefined) this.#begunAt = performance.now();
    this.#timer ??= setTimeout(this.#check, this.interval).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  readonly #check = (): void => {
    const { output, interval } = this;
    const tag = this.runningTag();
    this.#timer = undefined;
    if (tag === undefined) return;
    const left = interval - (performance.now() - Math.max(this.#begunAt, output.sentAt));
    if (left <= 0 && output.canSendNotice)
      output.send(encodeStatus('*', 'OK', 'Still working', `INPROGRESS ("${tag}" NIL NIL)`));
    this.#timer = setTimeout(this.#check, left > 0 ? Math.ceil(left) : interval).unref();
  };
}
