import { invalidRequest } from '../../common/errors.js';
import { normalized } from '../../common/unicode.js';
import { parseTypedDate } from '../../mail/typed-date.js';
import { parseTypedSize } from '../../mail/typed-size.js';
import type { XmlElement } from '../../xml/read.js';
import { type DavMessage, FLAG_PROPERTIES, MESSAGE_PROPERTIES } from './message-properties.js';
import { childOf, DAV, MAIL, propertyName } from './multistatus.js';
import { isTime, type PropertyValue } from './properties.js';
import { truthOf } from './proppatch.js';

/** A message, and for each `contains` the UIDs in which the server found its text. */
export interface Candidate extends DavMessage {
  containing: Map<string, Set<number>>;
}

/** A DAV:where condition (RFC 5323 §5). IMAP SEARCH is less exact, so it only preselects candidates for `test`. */
export interface Condition {
  /** Undefined is the RFC's UNKNOWN. */
  test(candidate: Candidate): boolean | undefined;
  /** IMAP SEARCH keys that every match meets. */
  keys: string[];
}

const MAX_OPERATORS = 100;
const NUMBERS = ['D:getcontentlength', 'L:uid', 'L:modseq'];
const DATES = ['D:getlastmodified', 'D:creationdate', 'L:date'];
const SEARCHABLE = /^L:(subject|from|to|cc|bcc)$/;
const COMPARISONS = new Map<string, (order: number) => boolean>([
  ['eq', (order) => order === 0],
  ['lt', (order) => order < 0],
  ['lte', (order) => order <= 0],
  ['gt', (order) => order > 0],
  ['gte', (order) => order >= 0],
]);

export const textSearchKey = (text: string): string => `TEXT "${text.replace(/["\\]/g, '\\$&')}"`;

export function tagIn(parent: XmlElement): string {
  const [property] = childOf(parent, 'prop')?.children ?? [];
  if (!property) throw invalidRequest(`${parent.name} needs a prop that names one property.`);
  const { tag, name } = propertyName(property);
  // Any other unknown property is NULL, as RFC 5323 specifies.
  const meant = [...MESSAGE_PROPERTIES.keys()].find((known) => known.slice(2) === name.toLowerCase());
  if (meant === undefined || meant === tag) return tag;
  throw invalidRequest(`That property is ${meant.slice(2)}, in the namespace ${meant.startsWith('D') ? DAV : MAIL}.`);
}

/** Undefined for a property that the message lacks. */
export function comparable(value: PropertyValue, operator: XmlElement): string | number | undefined {
  if (isTime(value)) return Date.parse(value.isoTime);
  if (typeof value !== 'string') return value === null || value === undefined ? undefined : Number(value);
  return operator.attributes.get('caseless') === 'no' ? normalized(value) : normalized(value).toLowerCase();
}

function literalIn(operator: XmlElement): string {
  const literal = childOf(operator, 'literal') ?? childOf(operator, 'typed-literal');
  if (literal) return literal.text;
  throw invalidRequest(`${operator.name} needs a literal.`);
}

function typed(tag: string, text: string): PropertyValue {
  const name = tag.slice(2);
  if (FLAG_PROPERTIES.has(tag)) return truthOf(text, name);
  if (DATES.includes(tag)) return parseTypedDate(name, text).getTime();
  return NUMBERS.includes(tag) ? parseTypedSize(name, text) : text;
}

/** Searches for the longest word only, since the raw header may encode spaces and punctuation differently. */
function keysForText(tag: string, text: string): string[] {
  const [field, words] = [SEARCHABLE.exec(tag)?.[1], text.match(/[A-Za-z\d]{3,40}/g)];
  return field && words ? [`${field} ${words.reduce((a, b) => (b.length > a.length ? b : a))}`] : [];
}

function comparison(operator: XmlElement, holds: (order: number) => boolean): Condition {
  const [tag, text] = [tagIn(operator), literalIn(operator)];
  const [wanted = '', flag] = [comparable(typed(tag, text), operator), FLAG_PROPERTIES.get(tag)];
  return {
    keys: operator.name !== 'eq' ? [] : flag ? [`${wanted ? '' : 'UN'}${flag.slice(1)}`] : keysForText(tag, text),
    test(candidate) {
      const value = comparable(MESSAGE_PROPERTIES.get(tag)?.(candidate), operator);
      return value === undefined ? undefined : holds(value < wanted ? -1 : value > wanted ? 1 : 0);
    },
  };
}

/** DAV:like. Each segment between two % is matched once, so no pattern can cause backtracking. */
function like(operator: XmlElement): Condition {
  const [tag, pattern] = [tagIn(operator), `${comparable(literalIn(operator), operator)}`];
  if (pattern.length > 1000) throw invalidRequest('The pattern of like may have 1,000 characters.');
  const segments = [''];
  for (const [sign, escaped] of pattern.matchAll(/\\(.)|./gsu)) {
    if (sign === '%') segments.push('');
    else segments[segments.length - 1] += sign === '_' ? '.' : `\\u{${(escaped ?? sign).codePointAt(0)?.toString(16)}}`;
  }
  const last = segments.length - 1;
  const searches = segments.map(
    (each, index) => new RegExp(`${index === 0 ? '^' : ''}${each}${index === last ? '$' : ''}`, 'gsu'),
  );
  return {
    keys: keysForText(tag, pattern),
    test(candidate) {
      const value = comparable(MESSAGE_PROPERTIES.get(tag)?.(candidate), operator);
      if (typeof value !== 'string') return undefined;
      let position = 0;
      return searches.every((search) => {
        search.lastIndex = position;
        const isFound = search.test(value);
        position = search.lastIndex;
        return isFound;
      });
    },
  };
}

/** Adds the text of each DAV:contains to `texts`. */
export function compileCondition(top: XmlElement, texts: Set<string>): Condition {
  let operators = 0;
  function compile(operator: XmlElement): Condition {
    if (++operators > MAX_OPERATORS) throw invalidRequest(`A search may have ${MAX_OPERATORS} operators.`);
    const name = operator.namespace === DAV ? operator.name : '';
    const holds = COMPARISONS.get(name);
    if (holds) return comparison(operator, holds);
    if (name === 'like') return like(operator);
    if (name === 'is-collection') return { keys: [], test: () => false };
    if (name === 'is-defined') {
      const read = MESSAGE_PROPERTIES.get(tagIn(operator));
      return { keys: [], test: (candidate) => (read?.(candidate) ?? null) !== null };
    }
    if (name === 'contains') {
      const text = operator.text.trim();
      texts.add(text);
      return { keys: [textSearchKey(text)], test: ({ containing, summary }) => containing.get(text)?.has(summary.uid) };
    }
    const parts = ['and', 'or', 'not'].includes(name) ? operator.children.map(compile) : [];
    if (parts.length === 0 || (name === 'not' && parts.length > 1)) {
      throw invalidRequest(
        `${operator.name.slice(0, 60)} is not an operator of DAV:basicsearch, or has the wrong operands.`,
      );
    }
    return {
      keys: name === 'and' ? parts.flatMap(({ keys }) => keys) : [],
      test(candidate) {
        const results = parts.map((part) => part.test(candidate));
        const decisive = name === 'or';
        const result = results.includes(decisive) ? decisive : results.includes(undefined) ? undefined : !decisive;
        return name === 'not' && result !== undefined ? !result : result;
      },
    };
  }
  return compile(top);
}
