import { invalidRequest } from '../../common/errors.js';
import { normalized } from '../../common/unicode.js';
import { type Argument, syntax } from '../../imap/wire/encoder.js';
import { ImapSyntaxError, Scanner } from '../../imap/wire/scanner.js';
import { formatImapDay } from '../../mime/dates.js';
import { parseTypedDate } from '../typed-date.js';
import { parseTypedSize } from '../typed-size.js';

const TEXT_ARGUMENTS = new Map([
  ...['BCC', 'BODY', 'CC', 'FROM', 'SUBJECT', 'TEXT', 'TO', 'X-GM-RAW'].map((key) => [key, 1] as const),
  ['HEADER', 2],
]);
const TAKES_DATE = /^(?:SENT)?(?:BEFORE|ON|SINCE)$/;
const WORD = /^[!#-[\]-z]+$/;

function readArgument(scanner: Scanner, key: string): string {
  if (!scanner.hasMore() || scanner.sees(')')) throw new ImapSyntaxError(`${key} lacks its argument`);
  return scanner.astring();
}

/** Unknown keys pass through unchanged, so that a server's extensions work. */
function readKey(scanner: Scanner): Argument[] {
  const text = scanner.string();
  if (text !== undefined) return [text];
  const word = scanner.atom();
  const key = word.toUpperCase();
  if (!WORD.test(word)) throw new ImapSyntaxError(`${JSON.stringify(word.slice(0, 40))} is not a search key`);
  if (TAKES_DATE.test(key)) {
    return [syntax(key), syntax(formatImapDay(parseTypedDate(`In q, ${key}`, readArgument(scanner, key))))];
  }
  if (key === 'LARGER' || key === 'SMALLER')
    return [syntax(key), parseTypedSize(`In q, ${key}`, readArgument(scanner, key))];
  // `$` (RFC 5182) would refer to another request's search on the same pooled connection.
  if (word === '$') throw new ImapSyntaxError('$ has no meaning here');
  return [syntax(word), ...Array.from({ length: TEXT_ARGUMENTS.get(key) ?? 0 }, () => readArgument(scanner, key))];
}

function readKeys(scanner: Scanner, depthLeft: number): Argument[] {
  if (depthLeft < 0) throw new ImapSyntaxError('it nests deeper than max-nesting');
  const keys: Argument[] = [];
  while (scanner.hasMore() && !scanner.sees(')')) {
    if (!scanner.accept('(')) keys.push(...readKey(scanner));
    else {
      keys.push(readKeys(scanner, depthLeft - 1));
      if (!scanner.accept(')')) throw new ImapSyntaxError('a parenthesis is not closed');
    }
  }
  if (keys.length === 0) throw new ImapSyntaxError('a search key is missing');
  return keys;
}

/** Reads IMAP SEARCH keys as a user typed them. They are encoded anew, so none can end the command. */
export function parseQuery(text: string, maxNesting: number): Argument[] {
  // The text is Unicode by now, whatever charset it names. Phones and word processors curl the quotes.
  const tidy = text.replace(/^\s*CHARSET\s+\S+/i, '').replace(/[\r\n\u00a0]/g, ' ');
  const scanner = new Scanner(normalized(tidy.includes('"') ? tidy : tidy.replace(/[“”„]/g, '"')), maxNesting);
  try {
    const keys = readKeys(scanner, maxNesting);
    if (scanner.hasMore()) throw new ImapSyntaxError('it closes a parenthesis that is not open');
    return keys;
  } catch (error) {
    if (!(error instanceof ImapSyntaxError)) throw error;
    throw invalidRequest(`q is not IMAP SEARCH syntax, such as OR FROM shop SUBJECT "two words": ${error.message}.`);
  }
}

/** Whether a key has empty text, which every message matches. HEADER's second argument may be empty on purpose. */
export function hasEmptyText(keys: readonly Argument[]): boolean {
  return keys.some((key, index) =>
    Array.isArray(key)
      ? hasEmptyText(key)
      : typeof key === 'string' && key.trim() === '' && typeof keys[index - 1] !== 'string',
  );
}
