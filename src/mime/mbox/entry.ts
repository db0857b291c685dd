import { GatewayError } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { formatFromLine } from './from-line.js';
import { formatMetadata, type Metadata, readMetadata, type Shape } from './metadata.js';
import { Quoting } from './quoting.js';

// One message as an mbox holds it: a From line, fields with its flags, its quoted text, and a blank line.

const MAX_HEADER_BYTES = 256 * KiB;
// A line end and the blank line.
const TAIL_BYTES = 4;

type Texts = AsyncIterable<string> | Iterable<string>;

/** `read` is called twice, since the fields that describe the message's line ends come before it. */
export async function* writeEntry(read: () => Texts, flags: string[], date: Date): AsyncGenerator<string> {
  const shape: Shape = { size: 0, isVerbatim: false, isOpen: false };
  let tail = '';
  for await (const text of read()) {
    shape.size += text.length;
    shape.isVerbatim ||= (shape.size === text.length && text.startsWith('\n')) || /[^\r]\n|\r\r\n/.test(tail + text);
    tail = (tail + text.slice(-2)).slice(-2);
  }
  shape.isOpen = !tail.endsWith('\n');
  shape.isVerbatim ||= tail.endsWith('\r');
  yield formatFromLine(date) + formatMetadata(flags, shape);
  const quoting = new Quoting('quote', shape.isVerbatim);
  for await (const text of read()) yield quoting.push(text);
  yield quoting.push('', true) + (shape.isOpen ? '\n\n' : '\n');
}

/** Turns what follows a From line back into the message. */
export class EntryReader {
  #held = '';
  #size = 0;
  #begun: { metadata: Omit<Metadata, 'rest'>; quoting: Quoting } | undefined;

  constructor(private readonly fromLine: string) {}

  push(more: string): string {
    this.#held += more;
    if (!this.#begun && this.#held.length < MAX_HEADER_BYTES) return '';
    const { quoting } = this.#begin();
    const text = quoting.push(this.#held.slice(0, -TAIL_BYTES));
    this.#held = this.#held.slice(-TAIL_BYTES);
    this.#size += text.length;
    return text;
  }

  /** Throws if the file has ended in what is plainly the middle of the message. */
  end(isLastInFile: boolean): { text: string; metadata: Omit<Metadata, 'rest'> } {
    const endsInHeader = isLastInFile && !this.#begun && !/\n\r?\n/.test(this.#held);
    const isHeaderCut = endsInHeader && (!this.#held.endsWith('\n') || this.#held.startsWith('X-Lemonade-Mbox:'));
    const { metadata, quoting } = this.#begin();
    const { shape } = metadata;
    let last = this.#held.replace(/(?<=\n)\r?\n$/, '');
    if (shape?.isOpen) last = last.replace(shape.isVerbatim ? /\n$/ : /\r?\n$/, '');
    const text = quoting.push(last, true);
    if (isHeaderCut || (isLastInFile && shape && shape.size !== this.#size + text.length))
      throw new GatewayError('incomplete_upload', 'The mbox is cut short: its last message is not whole.');
    return { text, metadata };
  }

  #begin() {
    if (this.#begun) return this.#begun;
    const { rest, ...metadata } = readMetadata(this.fromLine, this.#held);
    this.#held = rest;
    this.#begun = { metadata, quoting: new Quoting('unquote', metadata.shape?.isVerbatim ?? false) };
    return this.#begun;
  }
}
