import type { Attributes, IOptions, Tag } from 'sanitize-html';
import type { Element } from '../css/cascade.js';
import { type Declaration, formatDeclaration } from '../css/declarations.js';
import { formatBlock, formatSheet } from '../css/sheet.js';
import { htmlSanitizer } from '../packages.js';
import { escapeHtml } from './escape.js';
import { HtmlSource } from './source.js';

export interface ImagePolicy {
  /** The URLs of the message's own parts, by their `cid:` and other addresses in lower case. */
  partUrls: ReadonlyMap<string, string>;
  allowsRemote: boolean;
  /** Keeps style sheets, classes and ids, for a document of its own. Otherwise styles are inlined. */
  isDocument?: boolean;
}

export interface SafeHtml {
  html: string;
  blockedImages: number;
}

const words = (text: string): string[] => text.trim().split(/\s+/);

// sanitize-html searches this list for every tag and text, so the most common come first.
const TAGS = words(`
  td tr a p span div table img br tbody strong b li font h1 h2 h3
  abbr address article aside bdi bdo big blockquote caption center cite code col colgroup dd del details dfn
  dl dt em figcaption figure footer h4 h5 h6 header hr i ins kbd main mark nav ol pre q rp rt
  ruby s samp section small strike sub summary sup tfoot th thead time tt u ul var wbr`);

// Dropped with their content, which is not message text, or which browsers and the parser may read differently.
const DROPPED_WHOLE = words(`
  script style title template textarea select option xmp iframe noembed noframes noscript object svg math`);

// `id`, `name`, `class`, `style` and addresses are added only once they have been checked.
const ATTRIBUTES = words(`
  align bgcolor border cellpadding cellspacing color colspan dir face height hidden lang nowrap open rowspan size span
  start title type valign value width`);

const CHECKED_ATTRIBUTES = new Set(['id', 'name', 'class', 'style', 'href', 'src']);

const LINK = /^(?:https?:\/\/|mailto:|tel:)/i;
const REMOTE = /^(?:https?:)?\/\//i;
const EMBEDDED = /^data:image\/(?:png|gif|jpe?g|webp);base64,/i;
// These tags are dropped, but a style on them may hide or colour their text.
const REPLACED = /^(?:(form|fieldset)|label|button|nobr|.*[:-].*)$/;
// Any other property can make an element paint outside the space that the fragment takes.
const STAYS_INSIDE = /^(?:color|background.*|font-(?:family|style|weight)|text-align|visibility)$/;
const ANCHOR_PREFIX = 'mail-';

const OPTIONS: IOptions = {
  allowedTags: TAGS,
  nonTextTags: DROPPED_WHOLE,
  allowedAttributes: {
    '*': [...ATTRIBUTES, 'id', 'class', 'style'],
    a: ['href', 'name', 'target', 'rel'],
    img: ['src', 'alt', 'referrerpolicy'],
  },
  // Every style attribute is written anew from parsed declarations.
  parseStyleAttributes: false,
  allowedSchemes: ['http', 'https', 'mailto', 'tel'],
  allowedSchemesByTag: { img: ['http', 'https', 'data'] },
};

const unescaped = (address: string): string =>
  address.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

const mayBeNegativeMargin = ({ property, value }: Declaration): boolean =>
  property.startsWith('margin') && value.some((piece) => /^-|\(/.test(`${piece}`));

class Sanitizer {
  #blockedImages = 0;
  #needsClipping = false;

  constructor(
    private readonly source: HtmlSource,
    private readonly policy: ImagePolicy,
  ) {}

  run(): SafeHtml {
    const { pieces, elements, root, body, rules } = this.source;
    let index = -1;
    const options: IOptions = {
      ...OPTIONS,
      onOpenTag: () => void index++,
      transformTags: { '*': (name, attributes) => this.#transform(name, attributes, elements[index]) },
    };
    const [outer, inner] = [this.#rootAttributes(root), this.#rootAttributes(body)];
    const sanitizeHtml = htmlSanitizer();
    let html = pieces.map((piece) => sanitizeHtml(piece.html, options)).join('');
    if (this.policy.isDocument) {
      const hints = formatBlock(this.source.hintsOf('body', body.attributes), this.#imageUrl);
      html = `<style>:where(body){${hints}}${formatSheet(rules, this.#imageUrl)}</style><html${outer}><body${inner}>${html}`;
    } else {
      for (const attributes of [inner, outer]) if (attributes) html = `<div${attributes}>${html}</div>`;
      // The mail's own sections have become divs, so no end tag of its own can close this one.
      if (this.#needsClipping) html = `<section style="overflow:auto">${html}</section>`;
    }
    return { html, blockedImages: this.#blockedImages };
  }

  #rootAttributes(element: Element): string {
    const { attributes, name } = element;
    const { id, class: classes } = this.#names(attributes);
    const lang = this.policy.isDocument ? attributes.lang : '';
    return Object.entries({
      dir: attributes.dir,
      lang,
      id,
      class: classes,
      style: this.#style(name, attributes, element),
    })
      .map(([key, value]) => (value ? ` ${key}="${escapeHtml(value)}"` : ''))
      .join('');
  }

  #transform(name: string, attributes: Attributes, element: Element | undefined): Tag {
    const replaced = REPLACED.exec(name);
    if (!replaced && !TAGS.includes(name)) return { tagName: name, attribs: {} };
    const attribs: Attributes = {};
    for (const key in attributes) if (!CHECKED_ATTRIBUTES.has(key)) attribs[key] = attributes[key] as string;
    Object.assign(attribs, this.#names(attributes));
    const style = this.#style(name, attributes, element);
    if (style) attribs.style = style;
    if (name === 'a') this.#addLink(attribs, attributes.href?.trim() ?? '');
    if (name === 'img') this.#addImage(attribs, attributes.src ?? '');
    if (replaced && (style || attribs.class)) return { tagName: replaced[1] ? 'div' : 'span', attribs };
    return { tagName: name === 'section' && !this.policy.isDocument ? 'div' : name, attribs };
  }

  /** In a fragment these could clash with the page's own, so only the targets of links are kept, with a prefix. */
  #names(attributes: Attributes): Attributes {
    const names: Attributes = {};
    for (const key of ['id', 'name', 'class']) {
      const value = attributes[key];
      if (value && this.policy.isDocument) names[key] = value;
      else if (value && key !== 'class' && this.source.anchors.has(value)) names[key] = ANCHOR_PREFIX + value;
    }
    return names;
  }

  #style(name: string, attributes: Attributes, element: Element | undefined): string {
    const { source } = this;
    if (this.policy.isDocument) {
      // The body's hints become a rule, to stay weaker than the style sheets.
      const hints = name === 'body' ? [] : source.hintsOf(name, attributes);
      return formatBlock([...hints, ...source.ownStyleOf(attributes)], this.#imageUrl);
    }
    let style = '';
    for (const declaration of source.styleOf(name, attributes, element)) {
      if (mayBeNegativeMargin(declaration)) continue;
      this.#needsClipping ||= !STAYS_INSIDE.test(declaration.property);
      style += (style && ';') + formatDeclaration(declaration, this.#imageUrl);
    }
    return style;
  }

  #addLink(attributes: Attributes, href: string): void {
    if (href.startsWith('#')) {
      delete attributes.target;
      attributes.href = this.policy.isDocument ? href : `#${ANCHOR_PREFIX}${href.slice(1)}`;
      return;
    }
    // An address that stays relative would point into the gateway, with the reader's cookie.
    const address = this.source
      .resolve(href)
      .replace(/^\/\//, 'https://')
      .replace(/^www\./i, 'https://$&');
    if (LINK.test(address)) Object.assign(attributes, { href: address, target: '_blank', rel: 'noopener noreferrer' });
  }

  #addImage(attributes: Attributes, written: string): void {
    const src = this.#imageUrl(written);
    if (src === undefined) return;
    attributes.src = src;
    if (this.policy.allowsRemote && REMOTE.test(src)) attributes.referrerpolicy = 'no-referrer';
  }

  readonly #imageUrl = (written: string): string | undefined => {
    const { partUrls, allowsRemote } = this.policy;
    const address = written.trim();
    if (EMBEDDED.test(address)) return address;
    const resolved = this.source.resolve(address);
    for (const key of [address, unescaped(address), resolved, `cid:${address}`]) {
      const own = partUrls.get(key.toLowerCase());
      if (own !== undefined) return own;
    }
    if (!REMOTE.test(resolved)) return undefined;
    if (allowsRemote) return resolved;
    this.#blockedImages++;
    return undefined;
  };
}

/** Sanitises untrusted HTML, so that it can run no script and loads remote images only if the policy allows. */
export const sanitize = (html: string | HtmlSource, policy: ImagePolicy): SafeHtml =>
  new Sanitizer(typeof html === 'string' ? new HtmlSource(html) : html, policy).run();
