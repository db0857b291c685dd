import sanitizeHtml, { type Attributes, type IOptions } from 'sanitize-html';
import { inShallowPieces } from './pieces.js';

export interface ImagePolicy {
  /** The URLs of the message's own parts, by their `cid:` and other addresses in lower case. */
  partUrls: ReadonlyMap<string, string>;
  allowsRemote: boolean;
}

export interface SafeHtml {
  html: string;
  blockedImages: number;
}

const words = (text: string): string[] => text.trim().split(/\s+/);

const TAGS = words(`
  a abbr address article aside b bdi bdo big blockquote br caption center cite code col colgroup dd del details dfn div
  dl dt em figcaption figure font footer h1 h2 h3 h4 h5 h6 header hr i img ins kbd li main mark nav ol p pre q rp rt
  ruby s samp section small span strike strong sub summary sup table tbody td tfoot th thead time tr tt u ul var wbr`);

// Dropped with their content, which is not message text, or which browsers and the parser may read differently.
const DROPPED_WHOLE = words(`
  script style title template textarea select option xmp iframe noembed noframes noscript object svg math`);

// No id, name or class: they could clash with those of the page that shows the mail.
const ATTRIBUTES = words(`
  align bgcolor border cellpadding cellspacing color colspan dir face height lang rowspan size start style title type
  valign width`);

// No positioning properties, so mail cannot overlay the surrounding page.
const STYLES = words(`
  background background-color border border-bottom border-collapse border-color border-left border-radius border-right
  border-spacing border-style border-top border-width box-sizing clear color direction display float font font-family
  font-size font-style font-variant font-weight height letter-spacing line-height list-style-type margin margin-bottom
  margin-left margin-right margin-top max-height max-width min-height min-width opacity overflow overflow-wrap padding
  padding-bottom padding-left padding-right padding-top table-layout text-align text-decoration text-indent
  text-transform vertical-align visibility white-space width word-break word-wrap`);

// No escapes, and no function but a colour's, so no value can load anything.
const HARMLESS_VALUE = /^(?=.{0,500}$)(?:[\p{L}\d\s#%.,'"/_+-]|(?<=\b(?:rgb|hsl)a?)\([\d\s.,%/]*\))*$/iu;

const LINK = /^(?:https?:\/\/|mailto:|tel:)/i;
const REMOTE = /^(?:https?:)?\/\//i;
const EMBEDDED = /^data:image\/(?:png|gif|jpe?g|webp);base64,/i;

const OPTIONS: IOptions = {
  allowedTags: TAGS,
  nonTextTags: DROPPED_WHOLE,
  allowedAttributes: { '*': ATTRIBUTES, a: ['href', 'target', 'rel'], img: ['src', 'alt', 'referrerpolicy'] },
  allowedStyles: { '*': Object.fromEntries(STYLES.map((name) => [name, [HARMLESS_VALUE]])) },
  allowedSchemes: ['http', 'https', 'mailto', 'tel'],
  allowedSchemesByTag: { img: ['http', 'https', 'data'] },
};

const unescaped = (address: string): string =>
  address.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

// A relative address would point into the gateway, with the reader's cookie.
function safeLink({ href = '', ...rest }: Attributes): Attributes {
  return LINK.test(href.trim()) ? { ...rest, href: href.trim(), target: '_blank', rel: 'noopener noreferrer' } : rest;
}

/** Sanitises untrusted HTML, so that it can run no script and loads remote images only if the policy allows. */
export function sanitize(source: string, { partUrls, allowsRemote }: ImagePolicy): SafeHtml {
  let blockedImages = 0;

  function safeImage({ src = '', ...rest }: Attributes): Attributes {
    const address = src.trim();
    const own = EMBEDDED.test(address)
      ? address
      : (partUrls.get(address.toLowerCase()) ?? partUrls.get(unescaped(address).toLowerCase()));
    if (own !== undefined) return { ...rest, src: own };
    if (!REMOTE.test(address)) return rest;
    if (allowsRemote) return { ...rest, src: address, referrerpolicy: 'no-referrer' };
    blockedImages++;
    return rest;
  }

  const options: IOptions = {
    ...OPTIONS,
    transformTags: {
      a: (tagName, attributes) => ({ tagName, attribs: safeLink(attributes) }),
      img: (tagName, attributes) => ({ tagName, attribs: safeImage(attributes) }),
      // The body's colours are kept on a div, because the text colours assume them.
      body: (_, { bgcolor, style = '' }) => ({
        tagName: bgcolor || style ? 'div' : 'body',
        attribs: { style: bgcolor ? `background-color:${bgcolor};${style}` : style },
      }),
    },
  };
  const html = Array.from(inShallowPieces(source), (piece) => sanitizeHtml(piece, options)).join('');
  return { html, blockedImages };
}
