import { GatewayError, invalidRequest } from '../../common/errors.js';
import { parseDate } from '../../mime/dates.js';
import { type Argument, syntax, syntaxIn } from '../wire/encoder.js';

/** An IMAP4 search key, by the way in which it is answered on IMAP2bis. */
export type Key =
  /** RFC 1176 has it, so the server answers it. */
  | { kind: 'native'; words: Argument[] }
  | { kind: 'and' | 'or'; keys: Key[] }
  | { kind: 'not'; key: Key }
  | { kind: 'numbers'; set: string }
  | { kind: 'draft' }
  | { kind: 'LARGER' | 'SMALLER'; size: bigint }
  | { kind: 'SENTBEFORE' | 'SENTON' | 'SENTSINCE'; day: Date }
  | { kind: 'header'; field: string; text: string };

const WITHOUT_ARGUMENT = /^(?:ALL|NEW|OLD|RECENT|(?:UN)?(?:ANSWERED|DELETED|FLAGGED|SEEN))$/;
const WITH_ARGUMENT = /^(?:BEFORE|ON|SINCE|(?:UN)?KEYWORD|BODY|TEXT)$/;
const HEADER_FIELD = /^(?:BCC|CC|FROM|SUBJECT|TO)$/;
const NUMBER_RANGE = /^(?:\*|[1-9]\d{0,9})(?::(?:\*|[1-9]\d{0,9}))?$/;
/** Each may cost a command, or a fetch from every candidate. */
const MAX_REFORMULATED_KEYS = 32;

export const lacksSearch = (what: string): GatewayError =>
  new GatewayError('not_supported', `The mail server speaks IMAP2bis, which lacks this search: ${what}`);

const textOf = (word: Argument): string =>
  typeof word === 'string' || typeof word === 'bigint' || typeof word === 'number' ? `${word}` : syntaxIn(word);

const isAsciiWord = (word: Argument): boolean => Buffer.byteLength(textOf(word)) === textOf(word).length;

/** One piece of syntax may hold several words, as in `SINCE 01-Jan-2024`. */
const inWords = (keys: readonly Argument[]): Argument[] =>
  keys.flatMap((key) => (syntaxIn(key).includes(' ') ? syntaxIn(key).split(' ').map(syntax) : [key]));

/** Reads IMAP4 search keys into a tree, whose root is an `and`. */
export function readKeys(all: readonly Argument[]): Key {
  let reformulated = 0;

  function readList(list: readonly Argument[]): Key {
    const [words, keys] = [inWords(list).reverse(), [] as Key[]];
    while (words.length > 0) keys.push(readKey(words, 'A list'));
    return { kind: 'and', keys };
  }

  /** Takes one key from the end of `words`, which are in reverse order. */
  function readKey(words: Argument[], owner: string): Key {
    function take(name: string): Argument {
      const word = words.pop();
      if (word === undefined) throw invalidRequest(`In q, ${name} lacks its argument.`);
      return word;
    }
    const first = take(owner);
    const name = syntaxIn(first).toUpperCase();
    if (WITHOUT_ARGUMENT.test(name)) return { kind: 'native', words: [first] };
    const value = WITH_ARGUMENT.test(name) || HEADER_FIELD.test(name) ? take(name) : undefined;
    if (Array.isArray(value)) throw invalidRequest(`In q, ${name} lacks its argument.`);
    if (value !== undefined && isAsciiWord(value)) return { kind: 'native', words: [first, value] };

    if (++reformulated > MAX_REFORMULATED_KEYS)
      throw lacksSearch(`the gateway works out at most ${MAX_REFORMULATED_KEYS} IMAP4 keys at a time.`);
    if (Array.isArray(first)) return readList(first);
    if (value !== undefined) {
      if (HEADER_FIELD.test(name)) return { kind: 'header', field: name.toLowerCase(), text: textOf(value) };
      throw lacksSearch('text that is not ASCII can be found only in header fields.');
    }
    switch (name) {
      case 'OR':
        return { kind: 'or', keys: [readKey(words, name), readKey(words, name)] };
      case 'NOT':
        return { kind: 'not', key: readKey(words, name) };
      case 'DRAFT':
        return { kind: 'draft' };
      case 'UNDRAFT':
        return { kind: 'not', key: { kind: 'draft' } };
      case 'HEADER':
        return { kind: 'header', field: textOf(take(name)).toLowerCase(), text: textOf(take(name)) };
      case 'LARGER':
      case 'SMALLER': {
        const size = textOf(take(name));
        if (!/^\d+$/.test(size)) throw invalidRequest(`In q, ${name} needs a size.`);
        return { kind: name, size: BigInt(size) };
      }
      case 'SENTBEFORE':
      case 'SENTON':
      case 'SENTSINCE': {
        const day = parseDate(textOf(take(name)));
        if (!day) throw invalidRequest(`In q, ${name} needs a date.`);
        return { kind: name, day };
      }
    }
    if (name.split(',').every((range) => NUMBER_RANGE.test(range))) return { kind: 'numbers', set: name };
    if (!name) throw invalidRequest('In q, a text stands where a search key should be.');
    throw lacksSearch(`${name.slice(0, 40)}.`);
  }

  return readList(all);
}
