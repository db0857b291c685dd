import { normalized } from '../../common/unicode.js';
import { DAY, HOUR } from '../../common/units.js';
import type { Criteria } from '../../imap/commands/search.js';
import { type Argument, atom, syntax } from '../../imap/wire/encoder.js';
import { formatImapDay } from '../../mime/dates.js';
import { parseFlags, splitFlags } from '../flag-names.js';
import { parseTypedDate } from '../typed-date.js';
import { parseTypedSize } from '../typed-size.js';
import { parseQuery } from './query.js';
import { parseMediaRanges, parseWords } from './typed-filters.js';

const TEXT_FILTERS = ['from', 'to', 'cc', 'subject', 'text'] as const;
export const FILTER_NAMES = [
  ...TEXT_FILTERS,
  'words',
  'attachmentType',
  'since',
  'before',
  'flag',
  'unflag',
  'larger',
  'smaller',
  'q',
] as const;

type ListName = 'flag' | 'unflag';

/** As a user typed it. A message must match all that are given. */
export type Filter = Partial<
  Record<Exclude<(typeof FILTER_NAMES)[number], ListName>, string> & Record<ListName, string[]>
>;

/** IMAP compares whole days in the server's time zone, so the search is widened by about a day and then filtered. */
export interface TimeBound {
  /** SEARCH keys for the boundary days, whose messages need their exact time checked. */
  boundaryKeys: Argument[];
  admits(receivedAt: number): boolean;
}

export interface Search extends Criteria {
  bounds: TimeBound[];
  /** A match has an attachment in one of these media ranges. IMAP has no key for that. */
  attachmentTypes?: string[];
  /** The index in `keys` at which those of `q` begin. */
  queryStart: number;
}

const MIN_UTC_OFFSET = -12 * HOUR;
const MAX_UTC_OFFSET = 14 * HOUR;

export const isGiven = (value: string | string[] = ''): boolean =>
  (Array.isArray(value) ? splitFlags(value) : value.trim()).length > 0;

function flagKeys(texts: string[] = [], prefix: '' | 'UN'): Argument[] {
  return parseFlags(splitFlags(texts)).flatMap((flag) =>
    flag.startsWith('\\') ? [syntax(prefix + flag.slice(1).toUpperCase())] : [syntax(`${prefix}KEYWORD`), atom(flag)],
  );
}

/** Whether the server's answer to the keys is the result. Otherwise `refine` must narrow it. */
export const isExact = (search: Search | undefined): boolean => !search?.bounds.length && !search?.attachmentTypes;

// Some servers refuse a day before 1970.
const dayKey = (key: string, time: number) => [syntax(`${key} ${formatImapDay(new Date(Math.max(DAY, time)))}`)];

/** Keys for at least the messages that were received at or after this time, whatever the server's time zone. */
export const sinceKeys = (time: number): Argument[] =>
  time + MIN_UTC_OFFSET < DAY ? [] : dayKey('SINCE', time + MIN_UTC_OFFSET);

/** The same for those received up to this time. */
export const beforeKeys = (time: number): Argument[] => dayKey('BEFORE', time + MAX_UTC_OFFSET + DAY);

function timeBound(name: 'since' | 'before', text: string): { keys: Argument[]; bound: TimeBound } {
  const time = parseTypedDate(name, text).getTime();
  const [since, before] = [sinceKeys(time), beforeKeys(time)];
  const admits = (receivedAt: number) => receivedAt >= time === (name === 'since');
  return { keys: name === 'since' ? since : before, bound: { boundaryKeys: [...since, ...before], admits } };
}

/** Undefined if the filter is empty, and so matches every message. */
export function compileFilter(filter: Filter, maxNesting: number): Search | undefined {
  if (!FILTER_NAMES.some((name) => isGiven(filter[name]))) return undefined;
  const given = <Name extends Exclude<keyof Filter, ListName>>(names: readonly Name[]) =>
    names.flatMap((name) => (isGiven(filter[name]) ? [[name, filter[name] as string] as const] : []));

  const times = given(['since', 'before']).map(([name, text]) => timeBound(name, text));
  const keys = [
    // With this first, q cannot begin with an option of the command, such as RETURN.
    syntax('ALL'),
    ...given(TEXT_FILTERS).flatMap(([name, text]) => [syntax(name.toUpperCase()), normalized(text.trim())]),
    ...given(['words']).flatMap(([, text]) => parseWords(text).flatMap((word) => [syntax('TEXT'), word])),
    ...flagKeys(filter.flag, ''),
    ...flagKeys(filter.unflag, 'UN'),
    ...given(['larger', 'smaller']).flatMap(([name, text]) => [syntax(name.toUpperCase()), parseTypedSize(name, text)]),
    ...times.flatMap((time) => time.keys),
  ];
  // Last, so that an OR or NOT which lacks an operand cannot take one of the keys above.
  const query = given(['q']).flatMap(([, text]) => parseQuery(text, maxNesting));
  return {
    keys: [...keys, ...query],
    queryStart: keys.length,
    isHandWritten: isGiven(filter.q),
    bounds: times.map(({ bound }) => bound),
    attachmentTypes: given(['attachmentType']).map(([, text]) => parseMediaRanges(text))[0],
  };
}
