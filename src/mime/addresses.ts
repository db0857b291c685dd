import { decodeUnlabelled } from './charset.js';
import { endOfComment, trimBlanks, unquote, withoutComments } from './comments.js';
import { decodeHeaderText } from './header-text.js';

export interface Address {
  name: string | null;
  address: string;
}

interface Entry {
  words: string[];
  comment?: string;
  bracketed?: string;
}

// A quoted string, an address in brackets, an encoded word (which may hold a comma), a separator, or other text.
const TOKEN =
  /"(?:\\.|[^"\\])*"?|<(?:"[^"<>]*"|[^<>])*>?|=\?[^?\s]+\?[bq]\?[^?]*\?=|[,:;]|\[[^\][,]*\]|[ \t]+|[^ \t"<(,:;[]+|./isy;
// The time to find an address among words grows with the square of their length.
const MAX_BARE_LENGTH = 500;
const SOURCE_ROUTE = /^@[^:]*:/;

const tidy = (address: string): string =>
  address.includes('"') ? trimBlanks(address) : withoutComments(address).replace(/[ \t\r]+/g, '');

function toAddress({ words, comment = '', bracketed }: Entry): Address {
  const phrase = trimBlanks(words.join(''));
  const unquoted = words.map((word) => (word.startsWith('"') ? unquote(word) : word));
  const shown = trimBlanks(unquoted.join('').replace(/[ \t\r]+/g, ' '));
  // Without brackets, the words are the address, unless they are only a name.
  const isBare = bracketed === undefined && (phrase.includes('@') || !/[ \t"]|=\?/.test(phrase));
  const [, before = '', last = phrase] =
    (isBare && phrase.length <= MAX_BARE_LENGTH && /^([^@"]*[^@". \t])[ \t]+([^ \t@.][^ \t]*@[^ \t]+)$/.exec(phrase)) ||
    [];
  const name = (isBare ? before : shown) || trimBlanks(comment);
  const address = tidy(isBare ? last : (bracketed ?? '')).replace(SOURCE_ROUTE, '');
  return { name: decodeHeaderText(name) || null, address: decodeUnlabelled(address) };
}

/** Parses an address field, with groups flattened. Unlike servers, it continues after a syntax error. */
export function parseAddresses(bytes: string): Address[] {
  const field = bytes.replace(/\r?\n/g, '');
  const entries: Entry[] = [];
  let entry: Entry = { words: [] };
  const endEntry = () => {
    entries.push(entry);
    entry = { words: [] };
  };
  for (let position = 0; position < field.length; ) {
    if (field[position] === '(') {
      const end = endOfComment(field, position);
      entry.comment ??= field.slice(position + 1, end).replace(/\\(.)|\)$/gs, '$1');
      position = end;
      continue;
    }
    TOKEN.lastIndex = position;
    const [token] = TOKEN.exec(field) as RegExpExecArray;
    position += token.length;
    if (token === ',' || token === ';') endEntry();
    else if (token === ':') entry = { words: [], bracketed: entry.bracketed };
    else if (!token.startsWith('<')) entry.words.push(token);
    else {
      if (entry.bracketed !== undefined) endEntry();
      entry.bracketed = token.slice(1).replace(/>$/, '');
    }
  }
  endEntry();
  const isEmpty = ({ words, bracketed }: Entry) => !bracketed && words.join('').trim() === '';
  return entries.filter((each) => !isEmpty(each)).map(toAddress);
}
