import { isUtf8 } from 'node:buffer';
import type { ByteString } from '../../imap/wire/scanner.js';
import { escapeXml, isValidXmlText } from '../../xml/write.js';
import { isElementName, TAKES_FLAGS } from './vocabulary.js';

interface Open {
  kind: 'response' | 'keyword' | 'list';
  end: string;
  areFlags: boolean;
  /** The number of values written inside this element. */
  count: number;
  /** The first value, held back because it needs no P if no other follows. */
  held?: string;
}

/** Decodes bytes as text. Undefined if they would not survive a round trip through XML. */
function asText(bytes: ByteString): string | undefined {
  if (/^[ -~]*$/.test(bytes)) return bytes;
  const buffer = Buffer.from(bytes, 'latin1');
  const text = isUtf8(buffer) ? buffer.toString() : undefined;
  return text !== undefined && isValidXmlText(text) && !/(?<!\r)\n/.test(text) ? text : undefined;
}

const inBase64 = (bytes: ByteString) => `<T encoding="base64">${Buffer.from(bytes, 'latin1').toString('base64')}</T>`;

/** Writes IMAP's values as XML, one at a time. A keyword takes the values that follow it, up to the next keyword. */
export class ValueWriter {
  readonly #pieces: string[] = [];
  readonly #open: Open[] = [];

  get depth(): number {
    return this.#open.filter(({ kind }) => kind === 'list').length;
  }

  /** The number of top-level values written in the current response. */
  get position(): number {
    return this.#open[0]?.count ?? 0;
  }

  /** Returns and clears the XML written so far. */
  take(): string {
    return this.#pieces.splice(0).join('');
  }

  raw(xml: string): void {
    this.#pieces.push(xml);
  }

  /** One whole value, or the start of one. */
  value(xml: string): void {
    const top = this.#open.at(-1);
    if (top?.held !== undefined) this.raw(`<P>${top.held}</P>`);
    if (top) [top.held, top.count] = [undefined, top.count + 1];
    this.raw(xml);
  }

  keyword(atom: string, kind: 'keyword' | 'response' = 'keyword'): void {
    if (this.#open.at(-1)?.kind === 'keyword') this.#close();
    const isNamed = isElementName(atom);
    this.value(isNamed ? `<${atom}>` : `<A name="${escapeXml(atom)}">`);
    this.#open.push({ kind, end: isNamed ? `</${atom}>` : '</A>', areFlags: TAKES_FLAGS.test(atom), count: 0 });
  }

  atom(atom: ByteString): void {
    const { areFlags, kind } = this.#open.at(-1) ?? {};
    const isInFlags = areFlags && kind === 'list';
    const upper = atom.toUpperCase();
    if (upper === 'NIL') this.value('<NIL/>');
    else if (isInFlags && /^\\[ -~]+$/.test(atom) && isElementName(upper.slice(1))) this.value(`<${upper.slice(1)}/>`);
    else if (/^\\[!#-'*-z|]*$/.test(atom)) this.value(`<A name="${escapeXml(atom)}"/>`);
    else if (!isInFlags && isElementName(atom)) this.keyword(atom);
    else if (/^(?:\d+|\*)[:,][\d:,*]+$/.test(atom)) this.value(`<SEQUENCE>${atom}</SEQUENCE>`);
    else this.string(atom);
  }

  string(bytes: ByteString): void {
    const [text, top] = [asText(bytes), this.#open.at(-1)];
    if (text === undefined || text.includes('\n')) this.literal(bytes);
    else if (top && top.kind !== 'list' && top.count === 0 && text.trim() !== '')
      [top.held, top.count] = [escapeXml(text), 1];
    else this.value(`<P>${escapeXml(text)}</P>`);
  }

  literal(bytes: ByteString): void {
    const text = asText(bytes);
    this.value(text === undefined ? inBase64(bytes) : `<T>${escapeXml(text)}</T>`);
  }

  beginList(areFlags = this.#open.at(-1)?.areFlags ?? false): void {
    this.value('<L>');
    this.#open.push({ kind: 'list', end: '</L>', areFlags, count: 0 });
  }

  /** Call only within a list. */
  endList(): void {
    while (this.#close() === 'keyword');
  }

  /** Closes every open element, even a list that the server left unclosed. */
  endAll(): void {
    while (this.#close());
  }

  #close(): Open['kind'] | undefined {
    const top = this.#open.pop();
    if (top?.count === 0 && this.#pieces.length > 0) this.raw(`${this.#pieces.pop()?.slice(0, -1)}/>`);
    else if (top) this.raw((top.held ?? '') + top.end);
    return top?.kind;
  }
}
