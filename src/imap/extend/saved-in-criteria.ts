import type { ByteString } from '../wire/scanner.js';
import { acceptWord, scannerOf, sourceOfNext } from './arguments.js';
import type { Server } from './extension.js';
import type { Search } from './search-command.js';

export interface Criteria {
  /** A sort's keys or a threading algorithm, and the charset. */
  start: ByteString;
  charset: ByteString;
  /** The search keys, cut at each `$`. */
  pieces: ByteString[];
}

// The number of string arguments of each search key. In those arguments, `$` is plain text.
const ARGUMENTS_THAT_ARE_NO_SET = new Map([
  ...'BCC BODY CC FROM KEYWORD SUBJECT TEXT TO UNKEYWORD X-GM-LABELS X-GM-RAW'
    .split(' ')
    .map((key) => [key, 1] as const),
  ['HEADER', 2],
  ['ANNOTATION', 3],
]);

/** Finds where a SEARCH, SORT or THREAD names the saved result, as `$` or `UID $`. */
export function cutAtSaved({ name, rest }: Search, server: Server): Criteria {
  const scanner = scannerOf({ name, args: rest }, server);
  const isArranged = !name.endsWith('SEARCH');
  if (isArranged) sourceOfNext(scanner);
  const charset = isArranged || acceptWord(scanner, 'CHARSET') ? sourceOfNext(scanner) : '';
  const start = rest.slice(0, scanner.position);

  const pieces: ByteString[] = [];
  let pieceStart = scanner.position;
  while (scanner.hasMore()) {
    const { position } = scanner;
    if (scanner.match(/(?:UID +)?\$(?=[ )]|$)/iy)) {
      pieces.push(rest.slice(pieceStart, position));
      pieceStart = scanner.position;
    } else if (!scanner.accept('(') && !scanner.accept(')') && scanner.string() === undefined) {
      for (let left = ARGUMENTS_THAT_ARE_NO_SET.get(scanner.atom().toUpperCase()) ?? 0; left > 0; left--)
        scanner.astring();
    }
  }
  return { start, charset, pieces: [...pieces, rest.slice(pieceStart)] };
}
