import { normalized } from '../../common/unicode.js';
import { DAY, HOUR } from '../../common/units.js';
import type { Criteria } from '../../imap/commands/search.js';
import { type Argument, atom, syntax } from '../../imap/wire/encoder.js';
import { formatImapDay } from '../../mime/dates.js';
import { parseFlags, splitFlags } from '../flag-names.js';
import { parseTypedDate } from '../typed-date.js';
import { parseTypedSize } from '../typed-size.js';
import { parseQuery } from './query.js';

const TEXT_FILTERS = ['from', 'to', 'cc', 'subject', 'text'] as const;
export const FILTER_NAMES = [...TEXT_FILTERS, 'since', 'before', 'flag', 'unflag', 'larger', 'smaller', 'q'] as const;

type ListName = 'flag' | 'unflag';

/** As a user typed it. A message must match all that are given. */
export type Filter = Partial<
  Record<Exclude<(typeof FILTER_NAMES)[number], ListName>, string> & Record<ListName, string[]>
>;

/** IMAP compares whole days in the server's time zone, so the search is widened by about a day and then filtered. */
export interface TimeBound {
  /** SEARCH keys for the boundary days, whose messages need their exact time checked. */
  boundaryKeys: Argument[];
  admits(receivedAt: Date): boolean;
}

export interface Search extends Criteria {
  bounds: TimeBound[];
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

function timeBound(name: 'since' | 'before', text: string): { keys: Argument[]; bound: TimeBound } {
  const time = parseTypedDate(name, text).getTime();
  // Some servers refuse a day before 1970.
  const dayKey = (key: string, offset: number) => [
    syntax(`${key} ${formatImapDay(new Date(Math.max(DAY, time + offset)))}`),
  ];
  const since = time + MIN_UTC_OFFSET < DAY ? [] : dayKey('SINCE', MIN_UTC_OFFSET);
  const before = dayKey('BEFORE', MAX_UTC_OFFSET + DAY);
  const admits = (receivedAt: Date) => receivedAt.getTime() >= time === (name === 'since');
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
  };
}
