import { invalidRequest } from '../../common/errors.js';
import { CRLF } from '../../imap/wire/framer.js';
import { toCrlf } from '../../mime/line-ends.js';
import type { XmlElement } from '../../xml/read.js';
import { bytesOf, type Call, checkMessage, continuation, nameOf, oneLine, TAKES_FLAGS, textOf } from './vocabulary.js';

const TAG = 'soap';

const BARE = /^(?!NIL$)[!#$&'+-[^-z|]{1,1000}$/i;
// An initial response is never a literal, however long it is (RFC 4959 section 7).
const BARE_IN_SASL = /^[\w+/=-]+$/;
const QUOTABLE = /^[ -~]{0,1000}$/;
// These patterns exclude the characters that start a string, a literal or a line, except that a section may quote a
// header name.
const WORDS = {
  atom: /^[!#-'*-z|]+$/,
  SEQUENCE: /^[\d:,*$]+$/,
  SECTION: /^[ -Z^-z]*$/,
  partial: /^\d+(?:\.\d+)?$/,
};

function word(kind: keyof typeof WORDS, text: string): string {
  if (WORDS[kind].test(text)) return text;
  throw invalidRequest(`${JSON.stringify(text.slice(0, 60))} is not a valid ${kind}.`);
}

/** Reads a sequence set. Spaces also separate numbers, because SEARCH results use them. */
function setIn({ text, children }: XmlElement): string {
  if (children.length > 0) throw invalidRequest('A SEQUENCE holds text, such as 1:5,9.');
  return text
    .trim()
    .replace(/\s+/g, ' ')
    .replace(/ ?([,:]) ?/g, '$1')
    .replaceAll(' ', ',');
}

function sectionIn(given: XmlElement): string {
  const [only = given, ...more] = given.children;
  if (more.length > 0 || (only !== given && (nameOf(only) !== 'P' || given.text.trim() !== ''))) {
    throw invalidRequest('A SECTION holds its text in one P, such as <P>HEADER.FIELDS (TO)</P>.');
  }
  return oneLine(only).trim().replace(/ +/g, ' ').replaceAll('( ', '(').replaceAll(' )', ')');
}

const isNil = ({ attributes }: XmlElement): boolean => ['true', '1'].includes(attributes.get('nil') ?? '');

/** Writes elements as IMAP, in their order. Text can only ever become one value. */
export class ImapWriter {
  readonly #pieces: Buffer[] = [];
  #line = '';
  #separator = '';

  /** Text that matches `bare` is written without quotes. */
  constructor(private readonly bare = BARE) {}

  word(text: string): void {
    this.#line += this.#separator + text;
    this.#separator = ' ';
  }

  /** Writes an element's content: either its text or its children. */
  content(parent: XmlElement, areFlags = false, children = parent.children): void {
    if (parent.text.trim() !== '' && parent.children.length > 0) {
      throw invalidRequest(`${parent.name} holds both text and elements. Put the text in a P.`);
    }
    // Text of only spaces is a value. Whitespace that includes a line break is indentation.
    const isBlank = parent.children.length === 0 && /^[ \t]+$/.test(parent.text) && nameOf(parent) !== 'L';
    if (parent.text.trim() !== '' || isBlank) this.#text(textOf(parent), areFlags);
    for (const child of children) this.#element(child, areFlags);
  }

  /** The encoded command, including its CRLF. */
  bytes(): Buffer {
    return Buffer.concat([...this.#pieces, Buffer.from(this.#line, 'latin1'), CRLF]);
  }

  #element(given: XmlElement, areFlags: boolean): void {
    const name = nameOf(given);
    if (name === 'NIL' || (name === 'P' && isNil(given))) this.word('NIL');
    else if (name === 'T') this.#literal(bytesOf(given));
    else if (name === 'SEQUENCE') this.word(word(name, setIn(given)));
    else if (name === 'P' && given.children.length === 0) this.#text(textOf(given), areFlags);
    else if (name === 'P') this.content(given, areFlags);
    else if (name === 'L') this.#list(given, areFlags);
    else if (name === 'SECTION') throw invalidRequest('A SECTION must come first in its item, such as BODY.');
    else this.#atom(given, areFlags);
  }

  #list(list: XmlElement, areFlags: boolean): void {
    this.word('(');
    this.#separator = '';
    this.content(list, areFlags);
    this.#line += ')';
    this.#separator = ' ';
  }

  #atom(given: XmlElement, areFlags: boolean): void {
    const isNamedByAttribute = nameOf(given) === 'A';
    const atom = word('atom', isNamedByAttribute ? (given.attributes.get('name') ?? '') : nameOf(given));
    // An element with content, such as CATENATE or UTF8 in APPEND, is not a flag.
    const isFlag = areFlags && !isNamedByAttribute && given.children.length === 0 && given.text.trim() === '';
    const [first, second] = given.children;
    if (!first || nameOf(first) !== 'SECTION') {
      this.word(isFlag ? `\\${atom}` : atom);
      this.content(given, TAKES_FLAGS.test(atom.toUpperCase()));
      return;
    }
    const section = sectionIn(first);
    const hasPartial = second !== undefined && nameOf(second) === 'P';
    this.word(`${atom}[${word('SECTION', section)}]${hasPartial ? `<${word('partial', second.text.trim())}>` : ''}`);
    this.content(given, false, given.children.slice(hasPartial ? 2 : 1));
  }

  #text(text: string, mayBeFlag: boolean): void {
    if (this.bare.test(mayBeFlag ? text.replace(/^\\/, '') : text)) this.word(text);
    else if (QUOTABLE.test(text)) this.word(`"${text.replace(/["\\]/g, '\\$&')}"`);
    else this.#literal(toCrlf(text));
  }

  #literal(bytes: Buffer): void {
    this.word(`${bytes.includes(0) ? '~' : ''}{${bytes.length}+}\r\n`);
    this.#pieces.push(Buffer.from(this.#line, 'latin1'), bytes);
    this.#line = '';
  }
}

export function imapCall(method: XmlElement): Call {
  const name = (nameOf(method) === 'A' ? (method.attributes.get('name') ?? '') : method.name).toUpperCase();
  if (name === 'C') return continuation(method);
  // An empty request is the tunnel's long poll.
  if (name === 'IDLE') return { bytes: Buffer.alloc(0) };
  const words = name.split(/(?<=^UID)[_ ]/).map((each) => word('atom', each));
  if (/^(?:APPEND|REPLACE)$/.test(words.at(-1) ?? '')) method.children.forEach(checkMessage);
  const writer = new ImapWriter(name === 'AUTHENTICATE' ? BARE_IN_SASL : BARE);
  writer.word([TAG, ...words].join(' '));
  writer.content(method, TAKES_FLAGS.test(words.at(-1) ?? ''));
  return { bytes: writer.bytes() };
}
