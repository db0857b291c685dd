import { invalidRequest } from '../../common/errors.js';
import type { ByteString } from './scanner.js';

/** Protocol syntax that is sent unquoted. Only `atom` and `syntax` create it, so user text cannot become syntax. */
class Verbatim {
  constructor(readonly text: string) {}
}

/** A literal that is streamed. Its source must give exactly `size` bytes. */
export interface StreamedLiteral {
  size: number;
  /** Sent as `~{n}`, the only kind that may hold a NUL. */
  isBinary?: boolean;
  source: AsyncIterable<Buffer>;
}

/** `TEXT {n}… TEXT {n}…` in CATENATE: one literal for each piece. There must be at least one piece. */
export interface LiteralSeries {
  pieces: AsyncIterable<Buffer>;
}

/** A string (as UTF-8) or a Buffer is always data: it is quoted or sent as a literal. An array is a list. */
export type Argument =
  Verbatim | string | Buffer | number | bigint | null | StreamedLiteral | LiteralSeries | readonly Argument[];

/** A line up to its CRLF, and the literal that the line announces. Before a series, the line has no end yet. */
export interface Segment {
  line: Buffer;
  literal?: Buffer | StreamedLiteral | LiteralSeries;
}

// ATOM-CHAR, with the backslash that begins a system flag.
const ATOM = /^\\?[!#$&'+-[^-z|}~]+$/;
const SYNTAX = /^[ !#-[\]-z]+$/;
const QUOTABLE = /^[ -~]*$/;
// Longer text goes as a literal, since servers limit the length of a line.
const MAX_QUOTED_BYTES = 1024;

export const isAtom = (text: string): boolean => ATOM.test(text);

/** One word that may come from a user, such as a flag. */
export function atom(text: string): Argument {
  if (!isAtom(text)) throw invalidRequest(`${JSON.stringify(text)} is not a valid IMAP atom.`);
  return new Verbatim(text);
}

/**
 * The gateway's own syntax, such as `UID FETCH`, `1:*` or `BODY.PEEK[]`. It cannot start a new line, string or literal.
 */
export function syntax(text: string): Argument {
  if (!SYNTAX.test(text)) throw new TypeError('IMAP syntax holds a character that only data may hold');
  return new Verbatim(text);
}

/** Empty if the argument is data. */
export const syntaxIn = (argument?: Argument): string => (argument instanceof Verbatim ? argument.text : '');

const isList = (argument: Argument): argument is readonly Argument[] => Array.isArray(argument);

/** The protocol words and lists of a command, without its data. */
export const syntaxOf = (command: readonly Argument[]): string =>
  command.flatMap((each) => (isList(each) ? [`(${syntaxOf(each)})`] : syntaxIn(each) || [])).join(' ');

/**
 * Every literal is synchronizing: a server that refuses the command then never reads its data as commands.
 * IMAP2bis has no escapes, so without `mayEscape` a string with `\` or `"` is a literal too.
 */
export function encodeCommand(
  tag: string,
  command: readonly Argument[],
  mayEscape = true,
  maxQuotedBytes = MAX_QUOTED_BYTES,
): Segment[] {
  const segments: Segment[] = [];
  let line = `${tag} `;

  function addLiteral(size: number, literal: Buffer | StreamedLiteral): void {
    segments.push({ line: Buffer.from(`${line}{${size}}\r\n`, 'latin1'), literal });
    line = '';
  }

  function addData(bytes: Buffer): void {
    if (bytes.includes(0)) throw invalidRequest('IMAP cannot carry text with a NUL character.');
    const text = bytes.toString('latin1');
    const isQuotable = bytes.length <= maxQuotedBytes && QUOTABLE.test(text) && (mayEscape || !/["\\]/.test(text));
    if (isQuotable) line += `"${text.replace(/["\\]/g, '\\$&')}"`;
    else addLiteral(bytes.length, bytes);
  }

  function add(argument: Argument): void {
    if (argument instanceof Verbatim) line += argument.text;
    else if (argument === null) line += 'NIL';
    else if (typeof argument === 'number' || typeof argument === 'bigint') line += BigInt(argument);
    else if (typeof argument === 'string') addData(Buffer.from(argument));
    else if (Buffer.isBuffer(argument)) addData(argument);
    else if (isList(argument)) {
      line += '(';
      addAll(argument);
      line += ')';
    } else if ('pieces' in argument) {
      segments.push({ line: Buffer.from(line, 'latin1'), literal: argument });
      line = '';
    } else {
      if (argument.isBinary) line += '~';
      addLiteral(argument.size, argument);
    }
  }

  function addAll(list: readonly Argument[]): void {
    list.forEach((argument, index) => {
      if (index > 0) line += ' ';
      add(argument);
    });
  }

  addAll(command);
  segments.push({ line: Buffer.from(`${line}\r\n`, 'latin1') });
  return segments;
}

/** One segment for each piece of a series. The first continues `lineSoFar`. */
export async function* encodeSeries(lineSoFar: Buffer, { pieces }: LiteralSeries): AsyncGenerator<Segment> {
  let before = lineSoFar;
  for await (const piece of pieces) {
    yield { line: Buffer.concat([before, Buffer.from(`TEXT {${piece.length}}\r\n`)]), literal: piece };
    before = Buffer.from(' ');
  }
}

/** Arguments as they stand in a command or response, with their literals in place. */
export function encodeInline(args: readonly Argument[], mayEscape = true): ByteString {
  const segments = encodeCommand('', args, mayEscape);
  const pieces = segments.flatMap(({ line, literal }) => (Buffer.isBuffer(literal) ? [line, literal] : [line]));
  return Buffer.concat(pieces).toString('latin1').slice(' '.length, -'\r\n'.length);
}

/** A status response generated by the gateway. `text` is sanitised, so it cannot add a line or announce a literal. */
export function encodeStatus(tag: string, status: string, text: string, code?: string): Buffer {
  const safeText = text.replace(/[^ -~]/g, '?').replace(/^\[|\}$/g, '?');
  return Buffer.from(`${tag} ${status} ${code ? `[${code}] ` : ''}${safeText}\r\n`, 'latin1');
}
