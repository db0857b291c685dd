import { decodeCharset } from './charset.js';
import { decodeHeaderText } from './header-text.js';

export type Parameters = ReadonlyMap<string, string>;

interface Piece {
  index: number;
  isEscaped: boolean;
  bytes: string;
}

// RFC 2231: name*=charset'language'%41, or in pieces, name*0*=… name*1=…
const EXTENDED_NAME = /^([^*]+)\*(?:(\d+)(\*)?)?$/;
// A server may have decoded the value already, and then its apostrophes are text.
const CHARSET_AND_LANGUAGE = /^([^']*)'[\w-]*'/;
// Some mailers repeat the charset in every continuation.
const REPEATED_CHARSET = /^(utf-8|iso-8859-\d+)'(?:[a-z-]*')?/i;

const unescaped = (bytes: string): string =>
  bytes.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

function joinPieces(pieces: Piece[]): string {
  let charset = '';
  const joined = pieces
    .sort((a, b) => a.index - b.index)
    .map(({ isEscaped, bytes }, position) => {
      if (!isEscaped) return bytes;
      const [prefix = '', named = ''] = (position === 0 ? CHARSET_AND_LANGUAGE : REPEATED_CHARSET).exec(bytes) ?? [];
      charset ||= named;
      return unescaped(bytes.slice(prefix.length));
    })
    .join('');
  return charset ? decodeCharset(Buffer.from(joined, 'latin1'), charset) : decodeHeaderText(joined);
}

/** The parameters of a Content-Type or Content-Disposition, given their bytes, by their names in lower case. */
export function decodeParameters(pairs: Iterable<[name: string, bytes: string]>): Parameters {
  const parameters = new Map<string, string>();
  const extended = new Map<string, Piece[]>();
  for (const [given, bytes] of pairs) {
    if (given === '') continue;
    const [, name, index, star] = EXTENDED_NAME.exec(given.toLowerCase()) ?? [];
    // RFC 2047 words are not allowed here, but many programs write file names so.
    if (name === undefined) parameters.set(given.toLowerCase(), decodeHeaderText(bytes));
    else {
      const pieces = extended.get(name) ?? [];
      pieces.push({ index: Number(index ?? 0), isEscaped: index === undefined || star !== undefined, bytes });
      extended.set(name, pieces);
    }
  }
  for (const [name, pieces] of extended) parameters.set(name, joinPieces(pieces));
  return parameters;
}
