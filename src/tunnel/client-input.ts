import { GatewayError } from '../common/errors.js';
import type { Monitor } from '../common/monitor.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { CRLF, type Frame, Framer, type LineFrame, LineTooLongError, type LiteralHeader } from '../imap/wire/framer.js';
import { Refusal } from './refusal.js';
import type { Exchange } from './types.js';

export interface TurnHost {
  readonly exchange: Exchange;
  readonly isLoggedIn: boolean;
  onProgress(): void;
  /** Ends an in-response turn at a `+`, and waits for the next one. */
  awaitData(): Promise<void>;
}

const NOTHING_MAY_FOLLOW = {
  commands:
    'Nothing may follow a synchronizing literal or a continuation in the same request, so this command was not run. ' +
    'Send the data in the next request, or write the literal as {n+}.',
  lines:
    'Nothing may follow DATA or a challenge in the same request, so this command was not run. ' +
    'Send the data in the next request, or use BDAT.',
};

export const incompleteUpload = (what: string) =>
  new GatewayError('incomplete_upload', `${what} Nothing of that command took effect.`);

/** The client's side of a tunnel. It reads lines and bytes from the input of the current turn. */
export class ClientInput {
  /** The gateway needs the rest of a command, and the client has not sent it. */
  isAwaitingRest = false;
  /** The input's last line had no line end, so one was added. */
  lackedLineEnd = false;
  protected framer: Framer;
  #received = 0;
  protected announced: LiteralHeader | undefined;
  #abandoned = false;

  constructor(
    protected readonly host: TurnHost,
    protected readonly limits: Limits,
    private readonly monitor: Monitor,
    private readonly direction: 'commands' | 'lines' = 'commands',
  ) {
    this.framer = new Framer(direction, limits.maxBeforeLogin);
  }

  /** The unread bytes of this turn, or infinity if the client gave no length. */
  get left(): number {
    return (this.host.exchange.inputLength ?? Number.POSITIVE_INFINITY) - this.#received + this.framer.buffered;
  }

  beginTurn(): void {
    this.#received = 0;
    this.#abandoned = false;
  }

  /** Drops what is left of this turn's input. */
  abandon(): void {
    this.#abandoned = true;
    this.announced = undefined;
    this.framer = new Framer(this.direction, this.limits.maxBeforeLogin);
  }

  /** The first line of a command, or undefined at the end of the turn. */
  firstLine(): Promise<LineFrame | undefined> {
    return this.nextFrame(false) as Promise<LineFrame | undefined>;
  }

  /** The line that continues a command after a literal, or that answers a challenge. */
  async nextLine(): Promise<LineFrame> {
    const line = await this.nextFrame(true);
    if (line) return line as LineFrame;
    if (this.host.exchange.mode !== 'in-response') throw incompleteUpload('The input ends in the middle of a command.');
    return { type: 'line', bytes: CRLF, first: true, literal: undefined };
  }

  /** Call before the client is sent a `+`. */
  async refuseIfBatched(): Promise<void> {
    if (await this.batchHasMore()) throw new Refusal(NOTHING_MAY_FOLLOW[this.direction], { abandonsInput: true });
  }

  /** Whether the rest of an in-response request holds anything but whitespace. */
  async batchHasMore(): Promise<boolean> {
    if (this.host.exchange.mode !== 'in-response') return false;
    do {
      const buffered = this.framer.takeBuffered();
      if (buffered.some((byte) => byte > 0x20)) {
        this.framer.push(buffered);
        return true;
      }
    } while (await this.#fill(true));
    return false;
  }

  /** Call after the client was sent a `+`. */
  async awaitData(): Promise<void> {
    if (this.host.exchange.mode === 'in-response') await this.host.awaitData();
  }

  /** The next available bytes, regardless of line ends. Undefined at the end of the turn. */
  async bytes(): Promise<Buffer | undefined> {
    while (this.framer.buffered === 0) if (!(await this.#fill(true))) return undefined;
    this.host.onProgress();
    return this.framer.takeBuffered();
  }

  /** Returns to the input the part of a `bytes` result that was not used. */
  putBack(bytes: Buffer): void {
    this.framer.push(bytes);
  }

  protected async nextFrame(isMidCommand: boolean): Promise<Frame | undefined> {
    const framer = this.framer;
    const limit = this.host.isLoggedIn ? 'maxCommandLine' : 'maxBeforeLogin';
    framer.maxLineBytes = this.limits[limit];
    try {
      let frame = framer.next();
      while (!frame && (await this.#fill(isMidCommand))) frame = framer.next();
      this.lackedLineEnd = !frame && this.#lacksLastLineEnd();
      if (this.lackedLineEnd) {
        framer.push(Buffer.from('\n'));
        frame = framer.next();
      }
      if (frame?.type === 'line') this.announced = frame.literal;
      return frame;
    } catch (error) {
      if (!(error instanceof LineTooLongError)) throw error;
      const tooBig = limitError('too_big', 'The command line is too long', this.limits, limit);
      throw new Refusal(tooBig.message, { error: tooBig, abandonsInput: true, partialLine: framer.takeBuffered() });
    }
  }

  #lacksLastLineEnd(): boolean {
    const { buffered, continuing, literalLeft } = this.framer;
    return this.host.exchange.mode !== 'websocket' && literalLeft === 0 && (buffered > 0 || continuing);
  }

  /** Moves the next chunk into the framer. False at the end of the input. */
  async #fill(isMidCommand: boolean): Promise<boolean> {
    const { input, mode } = this.host.exchange;
    while (!this.#abandoned) {
      if (this.monitor.failure) throw this.monitor.failure;
      const chunk: Buffer | null = input.read();
      if (chunk) {
        this.#received += chunk.length;
        this.framer.push(chunk);
        if (this.isAwaitingRest) this.host.onProgress();
        this.isAwaitingRest = false;
        return true;
      }
      if (input.readableEnded) break;
      if (!this.isAwaitingRest && (isMidCommand || mode === 'in-response')) {
        this.isAwaitingRest = true;
        this.host.onProgress();
      }
      await this.monitor.changed();
    }
    this.isAwaitingRest = false;
    return false;
  }
}
