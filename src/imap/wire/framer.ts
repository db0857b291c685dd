// literal = ["~"] "{" size ["+"] "}" CRLF *OCTET
/** `{size}` waits for the server's `+`; `{size+}` does not; `~{size}` may hold NUL. */
export interface LiteralHeader {
  size: number;
  synchronizing: boolean;
  binary: boolean;
  /** Where the header begins in its line. */
  offset: number;
}

export interface LineFrame {
  type: 'line';
  /** As received, with the line end. */
  bytes: Buffer;
  /** Whether the line begins a command or response, rather than continuing one after a literal. */
  first: boolean;
  /** The literal that follows. Without one, the command or response ends here. */
  literal: LiteralHeader | undefined;
}

export interface LiteralFrame {
  type: 'literal';
  bytes: Buffer;
}

export type Frame = LineFrame | LiteralFrame;

export class LineTooLongError extends Error {}

export const CRLF = Buffer.from('\r\n');
const EMPTY: Buffer = Buffer.alloc(0);
const [LF, CR, PLUS, OPEN_BRACE, CLOSE_BRACE, TILDE] = Buffer.from('\n\r+{}~');

// Free text runs to the end of these lines, so a `{5}` there is not a literal. BADCHARSET's list can hold a real one.
const ENDS_IN_TEXT = /^(?:\+|\S+ +(?:OK|NO|BAD|BYE|PREAUTH)\s(?!\[BADCHARSET \([^\]]*$))/i;

/** The length of a line without its CRLF or bare LF. */
export function contentLength(line: Buffer): number {
  return line.length - (line[line.length - 2] === CR ? 2 : 1);
}

function literalHeaderOf(line: Buffer): LiteralHeader | undefined {
  let end = contentLength(line) - 1;
  if (line[end] !== CLOSE_BRACE) return undefined;
  const synchronizing = line[end - 1] !== PLUS;
  if (!synchronizing) end--;
  const brace = line.lastIndexOf(OPEN_BRACE as number, end);
  const digits = line.toString('latin1', brace + 1, end);
  if (brace < 0 || !/^\d+$/.test(digits)) return undefined;
  const binary = line[brace - 1] === TILDE;
  return { size: Number(digits), synchronizing, binary, offset: binary ? brace - 1 : brace };
}

/** The literal's size as a bigint. `size` is exact only up to 2^53, which no real transfer reaches. */
export function exactSizeOf(line: Buffer, { size, offset }: LiteralHeader): bigint {
  return BigInt(Number.isSafeInteger(size) ? size : line.toString('latin1', offset).replace(/\D/g, ''));
}

/**
 * Cuts a byte stream into lines and slices of literals, wherever the chunks happen to end. It holds at most one line,
 * and never a literal. Frames are pulled, so the reader can change the limit or cancel a literal between two of them.
 */
export class Framer {
  #chunk = EMPTY;
  /** Where the unread bytes of `#chunk` begin. */
  #offset = 0;
  #partialLine = EMPTY;
  #partialLength = 0;
  #lineBytesSoFar = 0;
  #literalLeft = 0;
  #continuing = false;

  /**
   * `maxLineBytes` limits one command or response, not counting its literals. `lines` is for SMTP, which has no
   * literals.
   */
  constructor(
    private readonly direction: 'commands' | 'responses' | 'lines',
    public maxLineBytes: number,
  ) {}

  /** Bytes that have been pushed but not yet returned in a frame. */
  get buffered(): number {
    return this.#partialLength + this.#unreadLength;
  }

  /** Bytes of the current literal that have not yet been returned in a frame. */
  get literalLeft(): number {
    return this.#literalLeft;
  }

  /** Whether the frames so far stop inside a command or response. */
  get continuing(): boolean {
    return this.#continuing;
  }

  get #unreadLength(): number {
    return this.#chunk.length - this.#offset;
  }

  push(chunk: Buffer): void {
    this.#chunk = this.#unreadLength === 0 ? chunk : Buffer.concat([this.#take(this.#unreadLength), chunk]);
  }

  next(): Frame | undefined {
    if (this.#unreadLength === 0) return undefined;
    if (this.#literalLeft === 0) return this.#nextLine();
    const bytes = this.#take(Math.min(this.#literalLeft, this.#unreadLength));
    this.#literalLeft -= bytes.length;
    return { type: 'literal', bytes };
  }

  /** Ends the command here: a synchronizing literal that was refused is never sent. */
  cancelLiteral(): void {
    this.#literalLeft = 0;
    this.#lineBytesSoFar = 0;
    this.#continuing = false;
  }

  /** Removes and returns the buffered bytes. */
  takeBuffered(): Buffer {
    return this.#afterPartialLine(this.#take(this.#unreadLength));
  }

  #nextLine(): LineFrame | undefined {
    const newline = this.#chunk.indexOf(LF as number, this.#offset);
    const length = newline < 0 ? this.#unreadLength : newline + 1 - this.#offset;
    if (this.#lineBytesSoFar + this.#partialLength + length > this.maxLineBytes) throw new LineTooLongError();
    if (newline < 0) {
      this.#keep(this.#take(length));
      return undefined;
    }
    const bytes = this.#afterPartialLine(this.#take(length));
    const first = !this.#continuing;
    let literal = this.direction === 'lines' ? undefined : literalHeaderOf(bytes);
    if (literal && first && this.direction === 'responses' && ENDS_IN_TEXT.test(bytes.toString('latin1'))) {
      literal = undefined;
    }
    this.#continuing = literal !== undefined;
    this.#literalLeft = literal?.size ?? 0;
    this.#lineBytesSoFar = literal ? this.#lineBytesSoFar + bytes.length : 0;
    return { type: 'line', bytes, first, literal };
  }

  #take(length: number): Buffer {
    const chunk = this.#chunk;
    const start = this.#offset;
    this.#offset += length;
    if (this.#offset === chunk.length) {
      this.#chunk = EMPTY;
      this.#offset = 0;
    }
    return length === chunk.length ? chunk : chunk.subarray(start, start + length);
  }

  // Copied into one doubling buffer: a list of slices would let a peer that sends single bytes pin far more memory.
  #keep(piece: Buffer): void {
    const needed = this.#partialLength + piece.length;
    if (needed > this.#partialLine.length) {
      const grown = Buffer.allocUnsafe(needed * 2);
      this.#partialLine.copy(grown, 0, 0, this.#partialLength);
      this.#partialLine = grown;
    }
    piece.copy(this.#partialLine, this.#partialLength);
    this.#partialLength = needed;
  }

  #afterPartialLine(piece: Buffer): Buffer {
    if (this.#partialLength === 0) return piece;
    const whole = Buffer.concat([this.#partialLine.subarray(0, this.#partialLength), piece]);
    this.#partialLine = EMPTY;
    this.#partialLength = 0;
    return whole;
  }
}
