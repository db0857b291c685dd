import type { AttributeSelector, CssNode } from 'css-tree';
import { cssGenerator, cssUtils } from '../packages.js';
import type { Declaration } from './declarations.js';
import type { Rule } from './sheet.js';

export interface Element {
  name: string;
  attributes: Record<string, string>;
  classes: Set<string>;
  parent?: Element;
  previous?: Element;
  lastChild?: Element;
  /** Among its siblings, from 1. */
  position: number;
}

interface Entry {
  parts: CssNode[];
  /** A class that an ancestor must have, which rules most entries out quickly. */
  outerClass: string | undefined;
  specificity: number;
  order: number;
  declarations: Declaration[];
  length: number;
}

const MAX_SELECTOR_PARTS = 32;
// Matching costs rules times elements, and so does the output. Both are held in proportion to the message.
const STEPS = { base: 200_000, perCharacter: 10 };
const OUTPUT = { base: 128 * 1024, perCharacter: 2 };

const argumentsOf = (part: CssNode): CssNode[][] => {
  const list = part.type === 'PseudoClassSelector' ? part.children?.first : undefined;
  if (list?.type !== 'SelectorList') return [];
  return list.children.toArray().map((each) => (each.type === 'Selector' ? each.children.toArray() : []));
};

const sizeOf = (parts: CssNode[]): number => parts.reduce((sum, part) => sum + 1 + sizeOf(argumentsOf(part).flat()), 0);

/** Selectors Level 4 §17, as one number. */
function specificityOf(parts: CssNode[]): number {
  return parts.reduce((sum, part) => {
    if (part.type === 'IdSelector') return sum + 10_000;
    if (part.type === 'TypeSelector') return sum + (part.name === '*' ? 0 : 1);
    if (part.type === 'Combinator' || (part.type === 'PseudoClassSelector' && part.name === 'where')) return sum;
    const inner = argumentsOf(part);
    return sum + (inner.length > 0 ? Math.max(...inner.map(specificityOf)) : 100);
  }, 0);
}

/** A name, class or id that any matching element has. */
function keyOf(parts: CssNode[]): string {
  for (const part of parts.toReversed()) {
    if (part.type === 'Combinator') break;
    if (part.type === 'ClassSelector') return `.${cssUtils().ident.decode(part.name)}`;
    if (part.type === 'IdSelector') return `#${cssUtils().ident.decode(part.name)}`;
    if (part.type === 'TypeSelector') return part.name.toLowerCase();
  }
  return '*';
}

function outerClassOf(parts: CssNode[]): string | undefined {
  const [first, second] = parts;
  const isAncestor = second?.type === 'Combinator' && (second.name === ' ' || second.name === '>');
  return isAncestor && first?.type === 'ClassSelector' ? cssUtils().ident.decode(first.name) : undefined;
}

/** About how long the declarations are when they are written. */
function lengthOf(declarations: Declaration[]): number {
  let length = 0;
  for (const { property, value } of declarations) {
    length += 1 + property.length;
    for (const piece of value) length += 1 + (typeof piece === 'string' ? piece : piece.url).length;
  }
  return length;
}

function hasAttribute(actual: string, { matcher, value }: AttributeSelector): boolean {
  if (!value) return true;
  const wanted = value.type === 'String' ? value.value : value.name;
  if (matcher === '^=') return actual.startsWith(wanted);
  if (matcher === '$=') return actual.endsWith(wanted);
  if (matcher === '*=') return actual.includes(wanted);
  if (matcher === '~=') return ` ${actual} `.includes(` ${wanted} `);
  return actual === wanted || (matcher === '|=' && actual.startsWith(`${wanted}-`));
}

function isNth(formula: string, position: number): boolean {
  const [, a, b = '0'] =
    /^(?:([+-]?\d*)n)?([+-]?\d+)?$/.exec(formula.replace('odd', '2n+1').replace('even', '2n')) ?? [];
  const step = a === undefined ? 0 : Number(/\d/.test(a) ? a : `${a}1`);
  const distance = position - Number(b);
  return step === 0 ? distance === 0 : distance % step === 0 && distance / step >= 0;
}

/**
 * Finds the declarations that style sheets give an element. Inlining libraries put no bound on their time or output.
 * When a budget here is spent, further elements keep only their own styles.
 */
export class Cascade {
  readonly #entries = new Map<string, Entry[]>();
  #steps: number;
  #output: number;

  constructor(rules: Rule[], sourceLength: number) {
    this.#steps = STEPS.base + STEPS.perCharacter * sourceLength;
    this.#output = OUTPUT.base + OUTPUT.perCharacter * sourceLength;
    for (const [order, { selectors, declarations }] of rules.entries()) {
      const length = lengthOf(declarations);
      for (const parts of selectors.map(({ children }) => children.toArray())) {
        if (sizeOf(parts) > MAX_SELECTOR_PARTS) continue;
        const key = keyOf(parts);
        const entries = this.#entries.get(key) ?? [];
        entries.push({
          parts,
          outerClass: outerClassOf(parts),
          specificity: specificityOf(parts),
          order,
          declarations,
          length,
        });
        this.#entries.set(key, entries);
      }
    }
  }

  /** From the weakest rule to the strongest. */
  declarationsFor(element: Element): Declaration[] {
    if (this.#entries.size === 0 || this.#steps < 0 || this.#output < 0) return [];
    const keys = ['*', element.name, `#${element.attributes.id ?? ''}`];
    for (const name of element.classes) keys.push(`.${name}`);
    const matched: Entry[] = [];
    let outer: Set<string> | undefined;
    for (const key of keys) {
      for (const entry of this.#entries.get(key) ?? []) {
        this.#steps--;
        if (entry.outerClass !== undefined) {
          outer ??= this.#classesAround(element);
          if (!outer.has(entry.outerClass)) continue;
        }
        if (this.#matches(element, entry.parts, entry.parts.length - 1)) matched.push(entry);
      }
    }
    for (const { length } of matched) this.#output -= length;
    if (this.#steps < 0 || this.#output < 0) return [];
    if (matched.length > 1) matched.sort((a, b) => a.specificity - b.specificity || a.order - b.order);
    const all: Declaration[] = [];
    for (const { declarations } of matched) for (const declaration of declarations) all.push(declaration);
    return all;
  }

  #classesAround(element: Element): Set<string> {
    const classes = new Set<string>();
    for (let outer = element.parent; outer; outer = outer.parent) {
      this.#steps -= 1 + outer.classes.size;
      for (const name of outer.classes) classes.add(name);
    }
    return classes;
  }

  #matches(element: Element, parts: CssNode[], index: number): boolean {
    const part = parts[index];
    if (!part) return true;
    if (--this.#steps < 0) return false;
    if (part.type !== 'Combinator') return this.#has(element, part) && this.#matches(element, parts, index - 1);
    const way = part.name === '+' || part.name === '~' ? 'previous' : 'parent';
    for (let other = element[way]; other && this.#steps >= 0; other = other[way]) {
      if (this.#matches(other, parts, index - 1)) return true;
      if (part.name === '+' || part.name === '>') break;
    }
    return false;
  }

  #has(element: Element, part: CssNode): boolean {
    const { name, attributes, classes, parent, position } = element;
    if (part.type === 'TypeSelector') return part.name === '*' || part.name.toLowerCase() === name;
    if (part.type === 'ClassSelector') return classes.has(cssUtils().ident.decode(part.name));
    if (part.type === 'IdSelector') return attributes.id === cssUtils().ident.decode(part.name);
    if (part.type === 'AttributeSelector') {
      const actual = attributes[part.name.name.toLowerCase()];
      if (typeof actual !== 'string') return false;
      this.#steps -= actual.length >> 4;
      return hasAttribute(actual, part);
    }
    if (part.type !== 'PseudoClassSelector') return false;
    const isAny = () => argumentsOf(part).some((parts) => this.#matches(element, parts, parts.length - 1));
    switch (part.name.toLowerCase()) {
      case 'root':
        return !parent;
      case 'link':
      case 'any-link':
        return name === 'a' && 'href' in attributes;
      case 'first-child':
        return position === 1;
      case 'last-child':
        return parent?.lastChild === element;
      case 'nth-child':
        this.#steps -= 10;
        return part.children?.first ? isNth(cssGenerator()(part.children.first), position) : false;
      case 'not':
        return !isAny();
      case 'is':
      case 'where':
        return isAny();
      default:
        return false;
    }
  }
}
