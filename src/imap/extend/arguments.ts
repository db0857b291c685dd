import { encodeInline } from '../wire/encoder.js';
import { type ByteString, ImapSyntaxError, Scanner } from '../wire/scanner.js';
import type { Command, Server } from './extension.js';

/** Maps each upper-case option name to its raw argument, or to an empty string. */
export type Options = Map<string, ByteString>;

export const scannerOf = ({ args }: Command, { limits }: Server): Scanner => new Scanner(args, limits.maxNesting);

/** Bytes as a quoted string or a literal. */
export const quoted = (bytes: ByteString): ByteString => encodeInline([Buffer.from(bytes, 'latin1')], false);

/** The next value, as it was written. */
export function sourceOfNext(scanner: Scanner): ByteString {
  scanner.hasMore();
  const start = scanner.position;
  scanner.value();
  return scanner.source.slice(start, scanner.position);
}

export function readList<Item>(scanner: Scanner, readItem: () => Item): Item[] {
  if (!scanner.accept('(')) throw new ImapSyntaxError('a list must begin with a parenthesis');
  const items: Item[] = [];
  while (!scanner.accept(')')) items.push(readItem());
  return items;
}

// "(" [name [SP argument] *(SP name [SP argument])] ")". An argument is a list, but for those in `takesWord`.
export function readOptions(scanner: Scanner, takesWord: string[] = []): Options {
  const options = new Map<string, ByteString>();
  readList(scanner, () => {
    const name = scanner.atom().toUpperCase();
    const argument = scanner.sees('(') || takesWord.includes(name) ? sourceOfNext(scanner) : '';
    if (options.get(name) && options.get(name) !== argument) throw new ImapSyntaxError('it has an option twice');
    options.set(name, argument);
  });
  return options;
}

export const formatOptions = (options: Options): ByteString => `(${[...options].flat().filter(Boolean).join(' ')})`;

/** Consumes this word if it comes next. */
export function acceptWord(scanner: Scanner, word: string): boolean {
  return scanner.hasMore() && scanner.match(new RegExp(`${word}(?=[ (]|$)`, 'iy')) !== null;
}

export function expectEnd(scanner: Scanner): void {
  if (scanner.hasMore()) throw new ImapSyntaxError('it has too many arguments');
}
