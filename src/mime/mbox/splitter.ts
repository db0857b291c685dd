import { isUsualFromLine } from './from-line.js';

/** The start of a message, or some of its bytes as they are in the file. */
export type MboxPiece = { fromLine: string } | string;

const FROM = '\nFrom ';
const MAX_LOOKAHEAD = 1200;
const LEADING = /^(?:\xef\xbb\xbf)?[\r\n]*/;
const TWO_LINES = /^([^\n]*)\n([^\n]*)(\n?)/;
// Some exporters leave the original From line, quoted, under their own.
const STARTS_HEADER = /^(?:[!-9;-~]+[ \t]*:|>From )/;

/** Whether a file begins as an mbox does. `From :` is a header field in obsolete syntax. */
export const startsLikeMbox = (head: string): boolean => /^From (?![ \t]*:)/.test(head.replace(LEADING, ''));

/** Finds the messages in a stream of bytes, one to a character. It holds back at most two short lines. */
export class MboxSplitter {
  #held = '';
  /** The character before `#held`. */
  #before = '\n';
  /** Undefined until the first line has ended. */
  #endsLinesWithCr: boolean | undefined;
  /** Whether any line that begins with `From ` and precedes a header counts. The file's first one decides. */
  #isLenient: boolean | undefined;

  push(more: string, isLast = false): MboxPiece[] {
    this.#held += this.#endsLinesWithCr ? more.replaceAll('\r', '\n') : more;
    if (this.#endsLinesWithCr === undefined && !this.#begin(isLast)) return [];
    const text = this.#before + this.#held;
    const pieces: MboxPiece[] = [];
    const lastLine = text.lastIndexOf('\n');
    let start = 1;
    let end = !isLast && lastLine >= 0 && FROM.startsWith(text.slice(lastLine)) ? lastLine + 1 : text.length;
    for (let at = text.indexOf(FROM) + 1; at > 0; at = text.indexOf(FROM, at) + 1) {
      const ahead = text.slice(at, at + MAX_LOOKAHEAD);
      const [, line = '', next = '', lineEnd] = TWO_LINES.exec(ahead) ?? [];
      if (!lineEnd && !isLast && ahead.length < MAX_LOOKAHEAD) {
        end = at;
        break;
      }
      const fromLine = line.replace(/\r$/, '');
      if (!this.#separates(fromLine, next)) continue;
      if (at > start) pieces.push(text.slice(start, at));
      pieces.push({ fromLine });
      start = at + line.length + 1;
    }
    if (end > start) pieces.push(text.slice(start, end));
    [this.#before, this.#held] = [text.charAt(end - 1), text.slice(end)];
    return pieces;
  }

  #separates(line: string, next: string): boolean {
    if (!STARTS_HEADER.test(next) || !startsLikeMbox(line)) return false;
    const isUsual = isUsualFromLine(line);
    this.#isLenient ??= !isUsual;
    return isUsual || this.#isLenient;
  }

  /** Drops a byte-order mark and blank lines, and sees how lines end. False if that needs more bytes. */
  #begin(isLast: boolean): boolean {
    const text = this.#held.replace(LEADING, '');
    const [lineEnd] = /\r*\n|\r(?=[^\r])/.exec(text.slice(0, MAX_LOOKAHEAD)) ?? [];
    const mustWait = !lineEnd && !isLast && text.length < MAX_LOOKAHEAD;
    if (!mustWait) this.#endsLinesWithCr = lineEnd === '\r';
    this.#held = this.#endsLinesWithCr ? text.replaceAll('\r', '\n') : text;
    return !mustWait;
  }
}
