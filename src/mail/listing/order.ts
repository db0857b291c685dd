import { invalidRequest } from '../../common/errors.js';
import type { Address } from '../../mime/addresses.js';
import { baseSubject } from '../../mime/subject.js';
import type { Summary } from './summaries.js';

export type SortKey = string | number;

export interface Order {
  /** As `sort` spells it, such as `-date`. */
  name: string;
  /** Undefined for the order of UIDs, which needs no sorting. */
  imapKey: string | undefined;
  isDescending: boolean;
  keyOf(summary: Summary): SortKey;
}

export interface Keyed {
  uid: number;
  key: SortKey;
}

// The sort key is part of the cursor, and so must fit in a URL.
const MAX_KEY_LENGTH = 200;

// Close to i;unicode-casemap (RFC 5051), by which servers sort.
const textKey = (text: string): string =>
  text
    .slice(0, 2 * MAX_KEY_LENGTH)
    .toUpperCase()
    .normalize('NFKD')
    .slice(0, MAX_KEY_LENGTH);
const timeKey = (time: string | null): number => (time === null ? 0 : Date.parse(time));
const addressKey = ([first]: Address[]): string => textKey(first?.address.replace(/@[^@]*$/, '') ?? '');

// The SORT keys (RFC 5256 §3).
const FIELDS: Record<string, [imapKey: string | undefined, keyOf: Order['keyOf']]> = {
  uid: [undefined, ({ uid }) => uid],
  date: ['DATE', ({ date, receivedAt }) => timeKey(date ?? receivedAt)],
  receivedAt: ['ARRIVAL', ({ receivedAt }) => timeKey(receivedAt)],
  size: ['SIZE', ({ size }) => Number(size)],
  subject: ['SUBJECT', ({ subject }) => textKey(baseSubject(subject ?? ''))],
  from: ['FROM', ({ from }) => addressKey(from)],
  to: ['TO', ({ to }) => addressKey(to)],
  cc: ['CC', ({ cc }) => addressKey(cc)],
};

export const SORT_FIELDS = Object.keys(FIELDS);

export function parseOrder(text = ''): Order {
  const [, sign, word = ''] = /^([+-]?)(.*)$/s.exec(text.trim().toLowerCase() || '-uid') ?? [];
  const found = Object.entries(FIELDS).find(
    ([field, [key]]) => word === field.toLowerCase() || word === key?.toLowerCase(),
  );
  if (!found) throw invalidRequest(`sort must be one of ${SORT_FIELDS.join(', ')}, with a - before it to descend.`);
  const [field, [imapKey, keyOf]] = found;
  return { name: sign === '-' ? `-${field}` : field, imapKey, isDescending: sign === '-', keyOf };
}

/** Negative if `a` comes first. Equal keys go by UID. */
export function compareIn({ isDescending }: Order, a: Keyed, b: Keyed): number {
  const ascending = a.key === b.key ? a.uid - b.uid : a.key < b.key ? -1 : 1;
  return isDescending ? -ascending : ascending;
}
