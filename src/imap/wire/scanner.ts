import { LineTooLongError } from './framer.js';

/** Raw bytes, one per character (latin1). The code that knows the field decodes them as text later. */
export type ByteString = string;

/** An atom, number, quoted string or literal; NIL; or a parenthesised list. Numbers keep all their digits. */
export type Value = ByteString | null | Value[];

export class ImapSyntaxError extends Error {}

const END = -1;
const TAB = 0x09;
const SPACE = 0x20;
const QUOTE = 0x22;
const OPEN = 0x28;
const CLOSE = 0x29;
const ZERO = 0x30;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const LOWER_I = 0x69;
const LOWER_L = 0x6c;
const LOWER_N = 0x6e;
const OPEN_BRACE = 0x7b;
const TILDE = 0x7e;

// A parsed value takes far more memory than its bytes on the wire.
const MAX_VALUES = 2_000_000;
const LITERAL_HEADER = /~?\{(\d+)\+?\}\r?\n/y;

const toLower = (letter: number): number => letter | 0x20;
const endsAtom = (code: number): boolean => code === SPACE || code === TAB || code === OPEN || code === CLOSE;

/** The number between two positions, or null unless all are digits. For a few digits, `Number` is several times slower. */
export function countIn(text: string, start = 0, end = text.length): number | null {
  let count = 0;
  for (let index = start; index < end; index++) {
    const digit = text.charCodeAt(index) - ZERO;
    if (digit < 0 || digit > 9) return null;
    count = count * 10 + digit;
  }
  if (start === end) return null;
  return count <= Number.MAX_SAFE_INTEGER ? count : Number(text.slice(start, end));
}

/** Reads the values of one whole command or response, its literals in place and its last line end removed. */
export class Scanner {
  position = 0;
  #values = 0;
  #nextBackslash = -1;

  constructor(
    readonly source: ByteString,
    private readonly maxDepth: number,
  ) {}

  /** Skips spaces, and returns the code of the next character, or END. */
  #peek(): number {
    for (const { source } = this; this.position < source.length; this.position++) {
      const code = source.charCodeAt(this.position);
      if (code !== SPACE && code !== TAB) return code;
    }
    return END;
  }

  /** Skips spaces, and says whether anything follows them. */
  hasMore(): boolean {
    return this.#peek() !== END;
  }

  sees(character: string): boolean {
    return this.#peek() === character.charCodeAt(0);
  }

  accept(character: string): boolean {
    if (!this.sees(character)) return false;
    this.position++;
    return true;
  }

  /** Consumes a match of a sticky pattern. */
  match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.position;
    const match = pattern.exec(this.source);
    if (match) this.position = pattern.lastIndex;
    return match;
  }

  rest(): ByteString {
    this.#peek();
    const rest = this.source.slice(this.position);
    this.position = this.source.length;
    return rest;
  }

  /** Wider than RFC 9051's atom, as servers put brackets and 8-bit text in flags and names. */
  atom(endsAtBracket = false): ByteString {
    this.#peek();
    const { source, position: start } = this;
    let end = start;
    for (; end < source.length; end++) {
      const code = source.charCodeAt(end);
      if (endsAtom(code)) break;
      if (endsAtBracket && code === CLOSE_BRACKET) break;
    }
    if (end === start) throw new ImapSyntaxError(`expected a value at byte ${start}`);
    this.position = end;
    return source.slice(start, end);
  }

  /** astring = atom / quoted / literal. Here NIL is a name like any other. */
  astring(): ByteString {
    return this.string() ?? this.atom();
  }

  /** string = quoted / literal */
  string(): ByteString | undefined {
    const code = this.#peek();
    if (code === QUOTE) return this.#quoted();
    return code === OPEN_BRACE || code === TILDE ? this.#literal() : undefined;
  }

  value(depth = 0): Value {
    return this.#value(this.#peek(), depth);
  }

  #value(code: number, depth: number): Value {
    if (++this.#values > MAX_VALUES) throw new LineTooLongError();
    if (code === QUOTE) return this.#quoted();
    if (code === OPEN) return this.#list(depth + 1);
    if (toLower(code) === LOWER_N && this.#skipsNil()) return null;
    return (code === OPEN_BRACE || code === TILDE ? this.#literal() : undefined) ?? this.atom();
  }

  /** At an N, skips NIL in any letter case, without allocating a string. Most fields of an envelope are NIL. */
  #skipsNil(): boolean {
    const { source } = this;
    const end = this.position + 3;
    if (end > source.length || (end < source.length && !endsAtom(source.charCodeAt(end)))) return false;
    if (toLower(source.charCodeAt(end - 2)) !== LOWER_I || toLower(source.charCodeAt(end - 1)) !== LOWER_L)
      return false;
    this.position = end;
    return true;
  }

  #list(depth: number): Value[] {
    if (depth > this.maxDepth) throw new ImapSyntaxError(`lists nest deeper than max-nesting (${this.maxDepth})`);
    this.position++;
    const values: Value[] = [];
    for (let code = this.#peek(); code !== CLOSE; code = this.#peek()) {
      if (code === END) throw new ImapSyntaxError('a list is not closed');
      values.push(this.#value(code, depth));
    }
    this.position++;
    return values;
  }

  #hasEscapeBefore(end: number): boolean {
    if (this.#nextBackslash < this.position) {
      const found = this.source.indexOf('\\', this.position);
      this.#nextBackslash = found < 0 ? this.source.length : found;
    }
    return this.#nextBackslash < end;
  }

  #quoted(): ByteString {
    const { source } = this;
    let unescaped = '';
    let start = this.position + 1;
    const end = source.indexOf('"', start);
    if (end > 0 && !this.#hasEscapeBefore(end)) {
      this.position = end + 1;
      return source.slice(start, end);
    }
    for (let index = start; index < source.length; index++) {
      const code = source.charCodeAt(index);
      if (code === QUOTE) {
        this.position = index + 1;
        return unescaped + source.slice(start, index);
      }
      if (code !== BACKSLASH) continue;
      // Only `"` and `\` can be escaped. Any other backslash is kept: the server failed to escape it.
      const next = source.charCodeAt(index + 1);
      if (next !== QUOTE && next !== BACKSLASH) continue;
      unescaped += source.slice(start, index);
      start = ++index;
    }
    throw new ImapSyntaxError('a quoted string is not closed');
  }

  #literal(): ByteString | undefined {
    const header = this.match(LITERAL_HEADER);
    if (!header) return undefined;
    const start = this.position;
    this.position += Number(header[1]);
    if (this.position > this.source.length) throw new ImapSyntaxError('a literal is cut short');
    return this.source.slice(start, this.position);
  }
}

/** A scanner over whole lines and literals as the framer gave them. */
export function scan(bytes: Buffer, maxDepth: number): Scanner {
  let end = bytes.length;
  if (bytes[end - 1] === 0x0a) end -= bytes[end - 2] === 0x0d ? 2 : 1;
  return new Scanner(bytes.toString('latin1', 0, end), maxDepth);
}
