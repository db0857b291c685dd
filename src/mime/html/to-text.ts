import type { Declaration } from '../css/declarations.js';
import { type Attributes, type HtmlHandler, inShallowPieces, type Piece } from './pieces.js';
import { HtmlSource } from './source.js';

// The conversion takes one pass at any depth. Common libraries reprocess a quotation once per nesting level.

const HIDDEN = /^(?:title|style|script|template)$/;
const PARAGRAPH = /^(?:p|h[1-6]|blockquote|pre|table|hr|ul|ol|dl)$/;
// Mail uses tables for layout, so their cells are read as lines.
const LINE =
  /^(?:div|li|t[rdh]|d[td]|address|article|aside|caption|center|figure|footer|form|header|main|nav|section)$/;
// Any run of white space but a single space, which needs no replacing.
const COLLAPSIBLE = /[ \t\r\n\f]{2,}|[\t\r\n\f]/g;
const MAX_INDENT_LEVELS = 5;

/** How an element's content is laid out. */
interface Formatting {
  isHidden: boolean;
  whiteSpace: string;
  /** The line breaks before and after it. */
  breaks: number;
}

function formattingOf(name: string, style: Declaration[], outer: Formatting | undefined): Formatting {
  let display: string | undefined;
  let whiteSpace = name === 'pre' ? 'pre' : (outer?.whiteSpace ?? 'normal');
  let top: unknown;
  let bottom: unknown;
  for (const { property, value } of style) {
    if (property === 'display') display = value.join(' ').toLowerCase();
    if (property === 'white-space') whiteSpace = value.join(' ').toLowerCase();
    if (property === 'margin' || property === 'margin-top') top = value[0];
    if (property === 'margin' || property === 'margin-bottom') bottom = value[2] ?? value[0];
  }
  // Word writes .0001pt for no margin.
  const isTight = name === 'p' && [top, bottom].every((margin) => Number.parseFloat(`${margin}`) < 0.01);
  const isLine = LINE.test(name) ? name !== 'div' || !display?.startsWith('inline') : display === 'block';
  return {
    isHidden: outer?.isHidden || HIDDEN.test(name) || display === 'none',
    whiteSpace,
    breaks: PARAGRAPH.test(name) ? (isTight ? 1 : 2) : Number(isLine),
  };
}

class TextWriter implements HtmlHandler {
  readonly #pieces: string[] = [];
  /** For each open list, the number of its last item. Undefined if it has bullets. */
  readonly #lists: (number | undefined)[] = [];
  #link: { href: string; start: number } | undefined;
  #quotes = 0;
  readonly #open: Formatting[] = [];
  #tags = 0;
  #breaks = 0;
  #space = '';
  /** The list marker, held until its item's first text. */
  #marker = '';

  /** Without `source`, styles and the addresses of links are left out. */
  constructor(private readonly source?: HtmlSource) {}

  get text(): string {
    return this.#pieces.join('').trimEnd();
  }

  onopentag(name: string, attributes: Attributes): void {
    const { href, start = '1' } = attributes;
    const source = this.source;
    const style = source?.styleOf(name, attributes, source.elements[this.#tags++]) ?? [];
    this.#open.push(formattingOf(name, style, this.#open.at(-1)));
    if (this.#open.at(-1)?.isHidden) return;
    this.#enterOrLeave(name, 1);
    if (name === 'a') this.#endLink();
    if (name === 'br') this.#breaks++;
    else if (name === 'ul' || name === 'ol')
      this.#lists.push(name === 'ol' ? (Number.parseInt(start.slice(0, 6), 10) || 1) - 1 : undefined);
    else if (name === 'li') this.#beginItem();
    else if (name === 'a' && href && source)
      this.#link = { href: source.resolve(href.trim()), start: this.#pieces.length };
  }

  onclosetag(name: string): void {
    if (!this.#open.at(-1)?.isHidden) {
      if (name === 'ul' || name === 'ol') this.#lists.pop();
      if (name === 'a') this.#endLink();
      this.#enterOrLeave(name, -1);
    }
    this.#open.pop();
  }

  ontext(text: string): void {
    const formatting = this.#open.at(-1);
    if (formatting?.isHidden) return;
    const whiteSpace = formatting?.whiteSpace ?? 'normal';
    const isKept = /^(?:pre|pre-wrap|break-spaces)$/.test(whiteSpace);
    if (!isKept && whiteSpace !== 'pre-line') {
      this.#writeWords(text.replace(COLLAPSIBLE, ' '));
      return;
    }
    for (const [index, line] of (isKept ? text : text.replace(/[ \t\r\f]+/g, ' ')).split(/\r?\n/).entries()) {
      if (index > 0) this.#breaks++;
      if (isKept) this.#write(line);
      else this.#writeWords(line);
    }
  }

  #enterOrLeave(name: string, step: 1 | -1): void {
    if (name === 'blockquote') this.#quotes += step;
    const breaks = this.#open.at(-1)?.breaks ?? 0;
    this.#breaks = Math.max(this.#breaks, Math.min(breaks, this.#lists.length === 0 ? 2 : 1));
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
    const [hasSpaceBefore, hasSpaceAfter] = [words.startsWith(' '), words.endsWith(' ')];
    if (hasSpaceBefore) this.#space = ' ';
    this.#write(words.slice(hasSpaceBefore ? 1 : 0, hasSpaceAfter ? -1 : undefined));
    if (hasSpaceAfter) this.#space = ' ';
  }

  #write(text: string): void {
    if (text === '') return;
    const isFirst = this.#pieces.length === 0;
    const quoting = '> '.repeat(Math.min(MAX_INDENT_LEVELS, this.#quotes));
    const before = isFirst || this.#breaks > 0 ? '\n'.repeat(isFirst ? 0 : this.#breaks) + quoting : this.#space;
    this.#pieces.push(before + this.#marker + text);
    this.#marker = '';
    this.#breaks = 0;
    this.#space = '';
  }
}

function convert(pieces: Iterable<Piece>, source?: HtmlSource): string {
  const writer = new TextWriter(source);
  for (const piece of pieces) piece.walk(writer);
  return writer.text;
}

/** Converts HTML to text, with each link's address after its text. */
export function htmlToText(html: string | HtmlSource): string {
  const source = typeof html === 'string' ? new HtmlSource(html) : html;
  return convert(source.pieces, source);
}

/** For previews, which senders often write as hidden text. */
export const htmlToWords = (html: string): string => convert(inShallowPieces(html));
