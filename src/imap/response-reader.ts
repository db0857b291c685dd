import { CRLF, exactSizeOf, Framer, type LineFrame, LineTooLongError } from './wire/framer.js';
import { parseResponse, type Response } from './wire/parser.js';

export type LiteralSink = (bytes: Buffer) => void;

export interface ResponseListener {
  onResponse(response: Response, bytes: Buffer): void;
  /**
   * Returns a sink to stream the literal, given the text before it on its line. The parsed response then has it empty.
   */
  claimLiteral(before: string, size: bigint): LiteralSink | undefined;
}

const EMPTY_LITERAL = Buffer.from('{0}\r\n');

/** Parses a server's bytes into responses. It buffers one response at a time, except for streamed literals. */
export class ResponseReader {
  readonly #framer: Framer;
  #pieces: Buffer[] = [];
  #heldBytes = 0;
  #sink: LiteralSink | undefined;

  constructor(
    private readonly limits: { maxResponseLine: number; maxNesting: number },
    private readonly listener: ResponseListener,
  ) {
    this.#framer = new Framer('responses', limits.maxResponseLine);
  }

  read(chunk: Buffer): void {
    this.#framer.push(chunk);
    for (let frame = this.#framer.next(); frame; frame = this.#framer.next()) {
      if (frame.type === 'line') this.#readLine(frame);
      else if (this.#sink) this.#sink(frame.bytes);
      else this.#hold(frame.bytes);
    }
  }

  /** Removes and returns the bytes that do not yet form a whole response. */
  takeUnread(): Buffer {
    return Buffer.concat([...this.#pieces.splice(0), this.#framer.takeBuffered()]);
  }

  #readLine({ bytes, first, literal }: LineFrame): void {
    if (literal) {
      this.#sink = this.listener.claimLiteral(bytes.toString('latin1', 0, literal.offset), exactSizeOf(bytes, literal));
      this.#hold(this.#sink ? Buffer.concat([bytes.subarray(0, literal.offset), EMPTY_LITERAL]) : bytes);
      return;
    }
    if (first && isBlankLine(bytes)) return;
    const whole = first ? bytes : Buffer.concat([...this.#pieces.splice(0), bytes]);
    this.#heldBytes = 0;
    this.listener.onResponse(parseResponse(whole, this.limits.maxNesting), whole);
  }

  #hold(bytes: Buffer): void {
    this.#heldBytes += bytes.length;
    if (this.#heldBytes > this.limits.maxResponseLine) throw new LineTooLongError();
    this.#pieces.push(bytes);
  }
}

export const isBlankLine = (line: Buffer): boolean => line.length === 1 || line.equals(CRLF);
