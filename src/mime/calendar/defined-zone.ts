// ical.js expands a zone's rules without a bound, which one hostile rule turns into minutes of work, and takes a time
// before the first rule for UTC. So the yearly rules that real zones have are evaluated here.
import { DAY } from '../../common/units.js';
import { type Component, parseClock, parseOffset, textIn } from './components.js';

/** Turns a time on a zone's clocks into UTC. Undefined where the zone does not tell. */
export type Zone = (clock: number) => number | undefined;

interface Observance {
  from: number;
  to: number;
  /** Its onsets, including the last one before that year, on the clocks before the change. */
  onsetsUpTo(year: number): number[];
}

const WEEKDAYS = ['SU', 'MO', 'TU', 'WE', 'TH', 'FR', 'SA'];
const RULE_PART = /^(?:FREQ=YEARLY|INTERVAL=1|(?:BYMONTH|BYDAY|BYMONTHDAY|UNTIL|WKST)=.+|)$/;
const MAX_OBSERVANCES = 200;
const MAX_DATES = 200;

const yearOf = (clock: number): number => new Date(clock).getUTCFullYear();

function yearlyOnsets(rule: string, start: number, from: number): Observance['onsetsUpTo'] | undefined {
  const parts = rule.toUpperCase().split(';');
  const { BYMONTH, BYDAY, BYMONTHDAY, UNTIL } = Object.fromEntries(parts.map((part) => part.split('=')));
  const [, nth, weekday = ''] = /^([+-]?[1-5])?(SU|MO|TU|WE|TH|FR|SA)$/.exec(BYDAY ?? '') ?? [];
  const month = BYMONTH ? Number(BYMONTH) - 1 : new Date(start).getUTCMonth();
  const day = BYMONTHDAY ? Math.min(...BYMONTHDAY.split(',').map(Number)) : new Date(start).getUTCDate();
  const last = parseClock(UNTIL);
  const isKnown = parts.every((part) => RULE_PART.test(part)) && month >= 0 && month < 12 && day > 0 && day < 32;
  if (!isKnown || (BYDAY && !(weekday && (nth || BYMONTHDAY))) || (UNTIL && !last)) return undefined;
  // A day is added, since programs write UNTIL as a date, in UTC or in local time.
  const until = last ? last.clock + from + DAY : Number.POSITIVE_INFINITY;
  function onsetIn(year: number): number {
    const week = Number(nth);
    const earliest =
      week < 0 ? Date.UTC(year, month + 1, 1 + 7 * week) : Date.UTC(year, month, nth ? 7 * week - 6 : day);
    const wait = weekday ? (WEEKDAYS.indexOf(weekday) - new Date(earliest).getUTCDay() + 7) % 7 : 0;
    return earliest + wait * DAY + (((start % DAY) + DAY) % DAY);
  }
  return (year) => {
    const latest = last ? Math.min(year, yearOf(until)) : year;
    return [start, ...[latest - 1, latest].map(onsetIn).filter((onset) => onset >= start && onset <= until)];
  };
}

function readObservance(component: Component): Observance | undefined {
  const [from, to] = [parseOffset(textIn(component, 'tzoffsetfrom')), parseOffset(textIn(component, 'tzoffsetto'))];
  const [start, rule] = [parseClock(textIn(component, 'dtstart'))?.clock, textIn(component, 'rrule')];
  const listed = component.properties.flatMap(({ name, values }) => (name === 'rdate' ? values : []));
  if (start === undefined || Number.isNaN(from + to) || listed.length > MAX_DATES) return undefined;
  const dates = listed.flatMap((value) => parseClock(value)?.clock ?? []);
  const byRule = rule ? yearlyOnsets(rule, start, from) : () => [start];
  return byRule && { from, to, onsetsUpTo: (year) => [...dates, ...byRule(year)] };
}

/** The zone of a VTIMEZONE (RFC 5545 §3.6.5), unless it has a rule of another kind. */
export function definedZone({ children }: Component): Zone | undefined {
  const observances = children.slice(0, MAX_OBSERVANCES).flatMap((child) => readObservance(child) ?? []);
  if (observances.length < children.length) return undefined;
  return (clock) => {
    let latest: { onset: number; offset: number } | undefined;
    for (const { from, to, onsetsUpTo } of observances) {
      // A time that is skipped or repeated has the offset from before the change (RFC 5545 §3.3.5).
      for (const onset of onsetsUpTo(yearOf(clock)))
        if (onset + Math.max(0, to - from) <= clock && (!latest || onset > latest.onset))
          latest = { onset, offset: to };
    }
    return latest && clock - latest.offset;
  };
}
