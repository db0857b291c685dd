import iconv from 'iconv-lite';
import type * as Saxes from 'saxes';
import { GatewayError, invalidRequest, messageOf } from '../common/errors.js';
import { flatten } from '../common/flatten.js';
import { lazyPackage } from '../common/lazy-package.js';
import { isIconvCharset } from '../common/unicode.js';
import { KiB } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';

export interface XmlElement {
  namespace: string;
  name: string;
  /** Keyed by local name, without a prefix. */
  attributes: ReadonlyMap<string, string>;
  children: XmlElement[];
  /** The element's own text, excluding that of its children. */
  text: string;
}

const HEAD_BYTES = 200;
// A node takes far more memory than its source bytes.
const MAX_NODES = 50_000;
const MAX_RUN_LENGTH = 64 * KiB;
const DECLARED = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([^"']*)/i;

/** Precedence: byte-order mark, XML declaration, then `charset`, which clients often send without checking. */
function encodingOf(head: Buffer, charset: string | undefined): string {
  const start = head.toString('latin1', 0, HEAD_BYTES);
  if (/^(?:\0\0|\xff\xfe\0\0|<\0\0\0)/.test(start)) return 'utf-32';
  if (/^(?:\xff\xfe|\xfe\xff|\0|.\0)/s.test(start)) return 'utf-16';
  const named = start.startsWith('\xef\xbb\xbf') ? undefined : (DECLARED.exec(start)?.[1] ?? charset);
  // .NET declares UTF-16 in any XML that it wrote to a string, and text declared as ASCII is often UTF-8.
  return !named || /^(?:utf-?(?:16|32)|(?:us-)?ascii$)/i.test(named) ? 'utf-8' : named;
}

/** Returns a streaming decode function. Calling it without bytes flushes it. */
function decoderFor(encoding: string): (bytes?: Buffer) => string {
  if (!/^utf-?8$/i.test(encoding) && isIconvCharset(encoding)) {
    const decoder = iconv.getDecoder(encoding);
    return (bytes) => {
      const text = bytes ? decoder.write(bytes) : (decoder.end() ?? '');
      if (text.includes('\uFFFD') && !encoding.startsWith('utf'))
        throw new RangeError('The bytes are invalid in this encoding.');
      return text;
    };
  }
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    return (bytes) => decoder.decode(bytes, { stream: bytes !== undefined });
  } catch {
    throw new GatewayError(
      'unsupported_media_type',
      `The encoding ${JSON.stringify(encoding.slice(0, 40))} is unknown.`,
    );
  }
}

const saxes = lazyPackage<typeof Saxes>('saxes');

class TreeBuilder {
  root: XmlElement | undefined;
  readonly #parser = new (saxes().SaxesParser)({ xmlns: true });
  readonly #open: XmlElement[] = [];
  #nodes = 0;
  /** Text taken out of the parser's buffer, which precedes what is still there. */
  #gathered = '';

  constructor(limits: Limits) {
    const parser = this.#parser;
    const count = () => {
      if (++this.#nodes > MAX_NODES)
        throw new GatewayError('too_big', `The XML has more than ${MAX_NODES} elements, attributes and comments.`);
    };
    const skip = () => {
      count();
      this.#gathered = '';
    };
    parser.on('attribute', ({ value }) => {
      count();
      if (this.#gathered.length + value.length > MAX_RUN_LENGTH)
        throw new GatewayError('too_big', `An attribute has more than ${MAX_RUN_LENGTH} characters.`);
    });
    parser.on('comment', skip);
    parser.on('processinginstruction', skip);
    parser.on('xmldecl', skip);
    parser.on('opentag', ({ uri: namespace, local: name, attributes: given }) => {
      count();
      const attributes = new Map(Object.values(given).map(({ local, value }) => [local, value]));
      const element: XmlElement = { namespace, name, attributes, children: [], text: '' };
      this.root ??= element;
      this.#open.at(-1)?.children.push(element);
      if (this.#open.push(element) > limits.maxNesting)
        throw limitError('too_big', 'The XML nests too deep', limits, 'maxNesting');
    });
    parser.on('closetag', () => this.#open.pop());
    parser.on('text', this.#addText);
    parser.on('cdata', (text) => {
      count();
      this.#addText(text);
    });
    parser.on('doctype', () => parser.fail('a DOCTYPE is not allowed'));
    parser.on('error', (error) => {
      throw this.malformed(messageOf(error).replace(/^\d+:\d+: |\.$/g, ''));
    });
  }

  /** Null ends the document. */
  write(text: string | null): void {
    if (text === null) this.#parser.close();
    for (let start = 0; text && start < text.length; start += MAX_RUN_LENGTH) {
      this.#parser.write(text.slice(start, start + MAX_RUN_LENGTH));
      this.#takeGathered();
    }
  }

  // saxes has no public API for partial text. The last character stays in its buffer, or it would emit no `text` event.
  #takeGathered(): void {
    const parser = this.#parser as unknown as { text: string };
    if (parser.text.length <= MAX_RUN_LENGTH) return;
    this.#gathered += parser.text.slice(0, -1);
    parser.text = parser.text.slice(-1);
  }

  malformed(why: string): GatewayError {
    const { line, column } = this.#parser;
    return invalidRequest(`The XML is malformed at line ${line}, column ${column}: ${why.slice(0, 200)}.`);
  }

  readonly #addText = (text: string): void => {
    const element = this.#open.at(-1);
    // saxes concatenates at each reference and CRLF.
    if (element) element.text += this.#gathered + flatten(text);
    this.#gathered = '';
  };
}

async function* withWholeHead(source: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of source) {
    const bytes: Buffer = head ? Buffer.concat([head, chunk]) : chunk;
    head = head && bytes.length < HEAD_BYTES ? bytes : undefined;
    if (!head) yield bytes;
  }
  if (head?.length) yield head;
}

/** Undefined for a body that is empty. No DTD is read, so no entity is ever expanded. */
export async function readXml(
  source: AsyncIterable<Buffer> | Iterable<Buffer>,
  limits: Limits,
  charset?: string,
): Promise<XmlElement | undefined> {
  const builder = new TreeBuilder(limits);
  let [encoding, hasBegun] = ['', false];
  let decode: ReturnType<typeof decoderFor> | undefined;
  function write(bytes?: Buffer): void {
    let text: string;
    try {
      text = decode?.(bytes) ?? '';
    } catch {
      throw builder.malformed(`bytes that follow are not ${encoding}. Declare its encoding`);
    }
    // Scripts leave a blank line above the declaration.
    if (!hasBegun && /^\s*(?:<\?xml|$)/.test(text)) text = text.trimStart();
    hasBegun ||= text !== '';
    builder.write(text);
  }
  for await (const bytes of withWholeHead(source)) {
    encoding ||= encodingOf(bytes, charset);
    decode ??= decoderFor(encoding);
    write(bytes);
  }
  write();
  if (hasBegun) builder.write(null);
  return builder.root;
}
