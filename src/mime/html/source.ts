import { Cascade, type Element } from '../css/cascade.js';
import { type Declaration, MAX_CSS_LENGTH, parseDeclarations } from '../css/declarations.js';
import { appliesOnDesktop, parseSheet, type Rule } from '../css/sheet.js';
import { type Attributes, inShallowPieces, type Piece } from './pieces.js';

const MAX_ELEMENTS = 20_000;
const MAX_CACHED_STYLES = 2000;
const BASE = /^https?:\/\/.{1,1000}$/i;
const ABSOLUTE = /^(?:[a-z][a-z\d+.-]*:|#|$)/i;
const TAKES_BACKGROUND = /^(?:body|table|t[rdh])$/;
const NO_CLASSES = new Set<string>();

function append(parent: Element | undefined, name: string, attributes: Attributes): Element {
  const previous = parent?.lastChild;
  const classes = attributes.class ? new Set(attributes.class.split(/\s+/)) : NO_CLASSES;
  const element = { name, attributes, classes, parent, previous, position: (previous?.position ?? 0) + 1 };
  if (parent) parent.lastChild = element;
  return element;
}

/** A colour attribute, whose `#` is optional, as CSS. */
const colourOf = (text = ''): string | undefined =>
  /^#?\w{1,30}$/.exec(text.trim())?.[0].replace(/^(?=[\da-f]{6}$)/i, '#');

/** What must be known of untrusted HTML before any of it is written: its style sheets, structure and base address. */
export class HtmlSource {
  readonly pieces: Piece[];
  readonly rules: Rule[] = [];
  readonly root = append(undefined, 'html', {});
  readonly body = append(this.root, 'body', {});
  /** The names that links within the message point at. */
  readonly anchors = new Set<string>();
  /** In the order of their start tags. */
  readonly elements: (Element | undefined)[] = [];
  readonly #cascade: Cascade;
  readonly #cascaded = new Map<Element, Declaration[]>();
  readonly #styles = new Map<string, Declaration[]>();
  #base: string | undefined;
  #cssLeft = MAX_CSS_LENGTH;
  #addressesLeft: number;

  constructor(html: string) {
    this.pieces = [...inShallowPieces(html)];
    for (const piece of this.pieces) this.#read(piece);
    const link = colourOf(this.body.attributes.link);
    if (link) this.rules.unshift(...parseSheet(`:where(a:link){color:${link}}`));
    this.#cascade = new Cascade(this.rules.filter(appliesOnDesktop), html.length);
    this.#addressesLeft = 64 * 1024 + 2 * html.length;
  }

  /** Applies `<base>`, until it has lengthened the message too much. */
  resolve(address: string): string {
    const base = this.#base;
    if (!base || ABSOLUTE.test(address) || this.#addressesLeft < 0 || !URL.canParse(address, base)) return address;
    this.#addressesLeft -= base.length;
    return new URL(address, base).href;
  }

  /** The attributes that a browser treats as the weakest styles, and that would be lost or unchecked as attributes. */
  hintsOf(name: string, { background, bgcolor, text }: Attributes): Declaration[] {
    const hints: Declaration[] = [];
    if (name !== 'body' && !background) return hints;
    const add = (property: string, piece?: Declaration['value'][number]) =>
      piece && hints.push({ property, value: [piece], isImportant: false });
    if (name === 'body') {
      add('background-color', colourOf(bgcolor));
      add('color', colourOf(text));
    }
    if (background && TAKES_BACKGROUND.test(name)) add('background-image', { url: background });
    return hints;
  }

  ownStyleOf({ style }: Attributes): Declaration[] {
    if (!style) return [];
    const declarations = this.#styles.get(style) ?? parseDeclarations(style);
    if (this.#styles.size < MAX_CACHED_STYLES) this.#styles.set(style, declarations);
    return declarations;
  }

  /** All that styles an element, ordered so that the last declaration of a property wins. */
  styleOf(name: string, attributes: Attributes, element: Element | undefined): Declaration[] {
    const known = element && this.#cascaded.get(element);
    if (known) return known;
    const fromSheets = element ? this.#cascade.declarationsFor(element) : [];
    const all = this.hintsOf(name, attributes).concat(fromSheets, this.ownStyleOf(attributes));
    if (all.some(({ isImportant }) => isImportant)) all.sort((a, b) => Number(a.isImportant) - Number(b.isImportant));
    if (element) this.#cascaded.set(element, all);
    return all;
  }

  #read(piece: Piece): void {
    const open: Element[] = [];
    let sheet: { css: string; media?: string } | undefined;
    piece.walk({
      onopentag: (name, attributes) => {
        const { href = '', media } = attributes;
        if (name === 'style') sheet = { css: '', media };
        if (name === 'base' && BASE.test(href.trim())) this.#base ??= href.trim();
        if (name === 'a' && href.trim().startsWith('#')) this.anchors.add(href.trim().slice(1));
        const element = this.#add(name, attributes, open.at(-1) ?? this.body);
        open.push(element ?? this.body);
      },
      ontext(text) {
        if (sheet) sheet.css += text;
      },
      onclosetag: () => {
        open.pop();
        if (sheet && this.#cssLeft > 0) {
          for (const rule of parseSheet(sheet.css.slice(0, this.#cssLeft), sheet.media)) this.rules.push(rule);
          this.#cssLeft -= sheet.css.length;
        }
        sheet = undefined;
      },
    });
  }

  #add(name: string, attributes: Attributes, parent: Element): Element | undefined {
    if (this.elements.length >= MAX_ELEMENTS) return undefined;
    let element: Element | undefined;
    if (name === 'html' || name === 'body') {
      // A browser has one of each, and adds to it the attributes of any further tag.
      const only = name === 'html' ? this.root : this.body;
      for (const [key, value] of Object.entries(attributes)) only.attributes[key] ??= value;
      if (only.classes.size === 0 && attributes.class) only.classes = new Set(attributes.class.split(/\s+/));
    } else if (name === 'tr' && parent.name === 'table') {
      element = append(
        parent.lastChild?.name === 'tbody' ? parent.lastChild : append(parent, 'tbody', {}),
        name,
        attributes,
      );
    } else if (name !== 'head') element = append(parent, name, attributes);
    this.elements.push(element);
    return element;
  }
}
