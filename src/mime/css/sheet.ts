import type { CssNode, List, Selector } from 'css-tree';
import { cssGenerator, cssParser } from '../packages.js';
import { type Declaration, declarationsIn, formatDeclaration, withinLimits } from './declarations.js';

export interface Rule {
  selectors: Selector[];
  declarations: Declaration[];
  /** The media query lists around the rule, all of which must hold. */
  media: string[];
}

const MEDIA = /^(?!.*url\()[\w (),:./>=-]{0,300}$/;
// Nothing that could end the rule or the style element, or begin a comment.
const SELECTOR = /^(?!.*url\()(?:[\p{L}\p{N} .#*>+~:()[\]="^$|,_%-]|\\[:./]){1,500}$/iu;
const MAX_MEDIA_DEPTH = 3;
const DESKTOP_WIDTH = 900;
const PIXELS_PER_EM = 16;

function rulesIn(nodes: List<CssNode>, media: string[]): Rule[] {
  return nodes.toArray().flatMap((node): Rule[] => {
    if (node.type === 'Rule' && node.prelude.type === 'SelectorList') {
      const selectors = node.prelude.children.toArray().filter((each) => each.type === 'Selector');
      const declarations = declarationsIn(node.block.children);
      return declarations.length > 0 ? [{ selectors, declarations, media }] : [];
    }
    if (node.type !== 'Atrule' || node.name.toLowerCase() !== 'media' || !node.block) return [];
    return rulesUnder(node.prelude?.type === 'Raw' ? node.prelude.value : '', node.block.children, media);
  });
}

function rulesUnder(queries: string, nodes: List<CssNode>, outer: string[]): Rule[] {
  const text = queries.trim().toLowerCase().replace(/\s+/g, ' ');
  if (!MEDIA.test(text) || outer.length >= MAX_MEDIA_DEPTH) return [];
  return rulesIn(nodes, text === '' ? outer : [...outer, text]);
}

/** The style rules of a sheet. Of the at-rules only `@media` is read, so nothing is imported and no font is loaded. */
export function parseSheet(css: string, media = ''): Rule[] {
  const sheet = cssParser()(withinLimits(css), { parseAtrulePrelude: false });
  return sheet.type === 'StyleSheet' ? rulesUnder(media, sheet.children, []) : [];
}

function holdsOnDesktop(condition: string): boolean {
  const [, bound, number, unit] = /^\( ?(min|max)-(?:device-)?width ?: ?([\d.]+)(px|r?em) ?\)$/.exec(condition) ?? [];
  if (!bound) return /^(?:(?:only )?(?:screen|all)|\( ?prefers-color-scheme ?: ?light ?\))$/.test(condition);
  const width = Number(number) * (unit === 'px' ? 1 : PIXELS_PER_EM);
  return bound === 'min' ? DESKTOP_WIDTH >= width : DESKTOP_WIDTH <= width;
}

/** Inline styles cannot adapt, so they are those of a light screen 900 px wide. */
export const appliesOnDesktop = ({ media }: Rule): boolean =>
  media.every((list) => list.split(',').some((query) => query.split(' and ').every((c) => holdsOnDesktop(c.trim()))));

export const formatBlock = (declarations: Declaration[], imageUrl: (address: string) => string | undefined): string =>
  declarations.map((each) => formatDeclaration(each, imageUrl) + (each.isImportant ? '!important' : '')).join(';');

export function formatSheet(rules: Rule[], imageUrl: (address: string) => string | undefined): string {
  let [css, open] = ['', [] as string[]];
  for (const { selectors, declarations, media } of rules) {
    const allowed = selectors.map((selector) => cssGenerator()(selector)).filter((text) => SELECTOR.test(text));
    if (allowed.length === 0) continue;
    if (media !== open) css += '}'.repeat(open.length) + media.map((list) => `@media ${list}{`).join('');
    open = media;
    css += `${allowed.join(',')}{${formatBlock(declarations, imageUrl)}}`;
  }
  return css + '}'.repeat(open.length);
}
