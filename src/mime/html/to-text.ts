import { type Handler, Parser } from 'htmlparser2';
import { inShallowPieces } from './pieces.js';

// The conversion takes one pass at any depth. Common libraries reprocess a quotation once per nesting level.

const HIDDEN = /^(?:title|style|script|template)$/;
const PARAGRAPH = /^(?:p|h[1-6]|blockquote|pre|table|hr|ul|ol|dl)$/;
// Mail uses tables for layout, so their cells are read as lines.
const LINE =
  /^(?:div|li|t[rdh]|d[td]|address|article|aside|caption|center|figure|footer|form|header|main|nav|section)$/;
const MAX_INDENT_LEVELS = 5;

class TextWriter implements Partial<Handler> {
  readonly #pieces: string[] = [];
  /** For each open list, the number of its last item. Undefined if it has bullets. */
  readonly #lists: (number | undefined)[] = [];
  #link: { href: string; start: number } | undefined;
  #quotes = 0;
  #hidden = 0;
  #preformatted = 0;
  #breaks = 0;
  #space = '';
  /** The list marker, held until its item's first text. */
  #marker = '';

  constructor(private readonly showsLinks: boolean) {}

  get text(): string {
    return this.#pieces.join('').trimEnd();
  }

  onopentag(name: string, { href, start = '1' }: Record<string, string>): void {
    this.#enterOrLeave(name, 1);
    if (name === 'a') this.#endLink();
    if (name === 'br') this.#breaks++;
    else if (name === 'ul' || name === 'ol')
      this.#lists.push(name === 'ol' ? (Number.parseInt(start.slice(0, 6), 10) || 1) - 1 : undefined);
    else if (name === 'li') this.#beginItem();
    else if (name === 'a' && href && this.showsLinks) this.#link = { href: href.trim(), start: this.#pieces.length };
  }

  onclosetag(name: string): void {
    if (name === 'ul' || name === 'ol') this.#lists.pop();
    if (name === 'a') this.#endLink();
    this.#enterOrLeave(name, -1);
  }

  ontext(text: string): void {
    if (this.#hidden > 0) return;
    const isKept = this.#preformatted > 0;
    for (const [index, piece] of (isKept ? text : text.replace(/[ \t\r\n\f]+/g, ' ')).split(/\r?\n/).entries()) {
      if (index > 0) this.#breaks++;
      if (isKept) this.#write(piece);
      else this.#writeWords(piece);
    }
  }

  #enterOrLeave(name: string, step: 1 | -1): void {
    if (HIDDEN.test(name)) this.#hidden += step;
    if (name === 'pre') this.#preformatted += step;
    if (name === 'blockquote') this.#quotes += step;
    if (PARAGRAPH.test(name) || LINE.test(name)) {
      this.#breaks = Math.max(this.#breaks, PARAGRAPH.test(name) && this.#lists.length === 0 ? 2 : 1);
    }
  }

  #beginItem(): void {
    const last = this.#lists.at(-1);
    if (last !== undefined) this.#lists[this.#lists.length - 1] = last + 1;
    const indent = '  '.repeat(Math.min(MAX_INDENT_LEVELS, Math.max(0, this.#lists.length - 1)));
    this.#marker = indent + (last === undefined ? '* ' : `${last + 1}. `);
  }

  #endLink(): void {
    const { href = '#', start = 0 } = this.#link ?? {};
    this.#link = undefined;
    const address = href.replace(/^mailto:/i, '');
    if (href.startsWith('#') || this.#pieces.slice(start).join('').trim() === address) return;
    // The address goes directly after the link's text, even if a line break is pending.
    if (this.#pieces.length > start) this.#pieces.push(` [${address}]`);
    else this.#writeWords(` [${address}]`);
  }

  #writeWords(words: string): void {
    if (words.startsWith(' ')) this.#space = ' ';
    this.#write(words.replace(/^ | $/g, ''));
    if (words.endsWith(' ')) this.#space = ' ';
  }

  #write(text: string): void {
    if (text === '' || this.#hidden > 0) return;
    const isFirst = this.#pieces.length === 0;
    const quoting = '> '.repeat(Math.min(MAX_INDENT_LEVELS, this.#quotes));
    const before = isFirst || this.#breaks > 0 ? '\n'.repeat(isFirst ? 0 : this.#breaks) + quoting : this.#space;
    this.#pieces.push(before + this.#marker + text);
    this.#marker = '';
    this.#breaks = 0;
    this.#space = '';
  }
}

function convert(html: string, showsLinks: boolean): string {
  const writer = new TextWriter(showsLinks);
  for (const piece of inShallowPieces(html)) new Parser(writer).end(piece);
  return writer.text;
}

/** Converts HTML to text, with each link's address after its text. */
export const htmlToText = (html: string): string => convert(html, true);

export const htmlToWords = (html: string): string => convert(html, false);
