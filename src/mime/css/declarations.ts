import type { CssNode, List } from 'css-tree';
import { cssParser } from '../packages.js';

export interface Declaration {
  property: string;
  /** Harmless text, and the addresses of images, which still have to pass the image policy. */
  value: (string | { url: string })[];
  isImportant: boolean;
}

const SIDE = '(?:-(?:top|right|bottom|left|(?:inline|block)(?:-start|-end)?))?';
// Nothing that positions, transforms, animates or generates content, and no custom properties.
const PROPERTY = new RegExp(
  `^(?:${`
  (?:margin|padding)${SIDE} border${SIDE}(?:-(?:color|style|width))? border(?:-(?:top|bottom)-(?:left|right))?-radius
  border-(?:collapse|spacing) background(?:-(?:color|image|position|repeat|size|origin|clip))? (?:m(?:in|ax)-)?(?:width|height)
  font(?:-(?:family|size|stretch|style|variant|weight))? list-style(?:-(?:type|position|image))? overflow(?:-(?:x|y|wrap))?
  text-(?:align|indent|overflow|shadow|transform) text-decoration(?:-(?:color|line|style|thickness))?
  flex(?:-(?:basis|direction|flow|grow|shrink|wrap))? (?:align|justify)-(?:content|items|self) (?:row-|column-)?gap
  grid-(?:template-(?:columns|rows)|column|row) box-(?:shadow|sizing) word-(?:break|spacing|wrap) object-(?:fit|position)
  aspect-ratio caption-side clear color direction display empty-cells float hyphens letter-spacing line-height opacity
  order table-layout unicode-bidi vertical-align visibility white-space`
    .trim()
    .replace(/\s+/g, '|')})$`,
);
const TAKES_IMAGE = /^(?:background|list-style)(?:-image)?$/;
const FUNCTION =
  /^(?:rgba?|hsla?|hwb|(?:ok)?l(?:ab|ch)|calc|min|max|clamp|minmax|repeat|(?:repeating-)?(?:linear|radial|conic)-gradient)$/i;
// No escapes, quotes or brackets, so a browser cannot split the output into other tokens than were checked.
const WORD = /^[\p{L}\p{N}_-]+$/u;
const STRING = /^[\p{L}\p{M}\p{N} .,_+&@-]*$/u;
const MAX_NESTING = 16;
export const MAX_CSS_LENGTH = 256 * 1024;

/** The start of `css` that is short and shallow enough for a recursive parser. */
export function withinLimits(css: string): string {
  const start = css.slice(0, MAX_CSS_LENGTH);
  let depth = 0;
  for (const { 0: bracket, index } of start.matchAll(/[()[\]{}]/g)) {
    depth = '([{'.includes(bracket) ? depth + 1 : Math.max(0, depth - 1);
    if (depth > MAX_NESTING) return start.slice(0, index);
  }
  return start;
}

function textOf(node: CssNode, depth: number): string | undefined {
  switch (node.type) {
    case 'Identifier':
      return WORD.test(node.name) ? node.name : undefined;
    case 'Hash':
      return WORD.test(node.value) ? `#${node.value}` : undefined;
    case 'Number':
      return node.value;
    case 'Percentage':
      return `${node.value}%`;
    case 'Dimension':
      return WORD.test(node.unit) ? node.value + node.unit : undefined;
    case 'String':
      return STRING.test(node.value) ? `'${node.value}'` : undefined;
    case 'Operator':
      return /^[,/*+-]$/.test(node.value.trim()) ? node.value.trim() : undefined;
    case 'Function':
    case 'Parentheses': {
      const name = node.type === 'Function' ? node.name : 'calc';
      if (!FUNCTION.test(name) || depth > MAX_NESTING) return undefined;
      const inner = node.children.toArray().map((child) => textOf(child, depth + 1));
      return inner.includes(undefined) ? undefined : `${name}(${inner.join(' ').replaceAll(' ,', ',')})`;
    }
    default:
      return undefined;
  }
}

function declarationOf(node: CssNode): Declaration | undefined {
  if (node.type !== 'Declaration' || node.value.type !== 'Value') return undefined;
  const property = node.property.toLowerCase();
  const isImportant = node.important === true || `${node.important}`.toLowerCase() === 'important';
  if (!PROPERTY.test(property) || (node.important && !isImportant)) return undefined;
  const value: Declaration['value'] = [];
  for (const child of node.value.children.toArray()) {
    const piece = child.type === 'Url' && TAKES_IMAGE.test(property) ? { url: child.value } : textOf(child, 0);
    if (piece === undefined) return undefined;
    value.push(piece);
  }
  return value.length > 0 ? { property, value, isImportant } : undefined;
}

/** The allowed declarations of a block. A bad one costs only itself. */
export const declarationsIn = (nodes: List<CssNode>): Declaration[] =>
  nodes
    .toArray()
    .map(declarationOf)
    .filter((declaration) => declaration !== undefined);

export function parseDeclarations(style: string): Declaration[] {
  const list = cssParser()(withinLimits(style), { context: 'declarationList' });
  return list.type === 'DeclarationList' ? declarationsIn(list.children) : [];
}

const percentEncoded = (character: string) => `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`;

/** An image that `imageUrl` refuses becomes `none`, which keeps the colour beside it. */
export function formatDeclaration(
  { property, value }: Declaration,
  imageUrl: (address: string) => string | undefined,
): string {
  const pieces = value.map((piece) => {
    if (typeof piece === 'string') return piece;
    const url = imageUrl(piece.url);
    return url === undefined ? 'none' : `url('${url.replace(/[\p{Cc} "'()<>\\{}]/gu, percentEncoded)}')`;
  });
  return `${property}:${pieces.join(' ').replaceAll(' ,', ',')}`;
}
