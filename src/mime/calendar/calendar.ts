import { DAY, SECOND } from '../../common/units.js';
import type { Address } from '../addresses.js';
import { decodeCharset } from '../charset.js';
import { formatIso } from '../dates.js';
import { type Component, type Property, parseClock, parseComponents, propertyIn, textIn } from './components.js';
import { definedZone, type Zone } from './defined-zone.js';
import { namedZone } from './named-zone.js';

export interface CalendarEvent {
  uid: string | null;
  summary: string | null;
  location: string | null;
  /** In UTC, or a date. Null where the time has no zone, or one that is unknown. */
  start: string | null;
  end: string | null;
  allDay: boolean;
  /** The times as they were written, and the name of the start's zone. */
  local: { start: string; end: string | null; timeZone: string | null } | null;
  organizer: Address | null;
  attendees: (Address & { role: string; status: string })[];
  recurrence: string | null;
  recurrenceId: string | null;
  sequence: number;
  status: string | null;
}

export interface Calendar {
  method: string | null;
  events: CalendarEvent[];
}

interface Time {
  clock: number;
  isDate: boolean;
  timeZone: string | null;
  toUtc: Zone;
  /** Time that passes after `clock`, whatever the clocks do meanwhile. */
  elapsed: number;
}

const MAX_EVENTS = 200;
const MAX_ZONE_NAME = 200;
const LAST_TIME = Date.UTC(9999, 11, 30);
const DURATION = /^\+?P(?:(\d{1,4})W)?(?:(\d{1,5})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,7})M)?(?:(\d{1,9})S)?)?$/;

const parameterOf = ({ parameters }: Property, name: string): string | null => `${parameters[name] ?? ''}` || null;

/** Finds zones by name. The calendar's own definition comes first. */
function zonesOf(components: Component[]): (name: string) => Zone {
  const defined = new Map(
    components.filter(({ name }) => name === 'vtimezone').map((each) => [textIn(each, 'tzid'), definedZone(each)]),
  );
  const named = new Map<string, Zone>();
  function byName(name: string): Zone {
    const zone = named.get(name) ?? namedZone(name.slice(0, MAX_ZONE_NAME));
    named.set(name, zone);
    return zone;
  }
  return (name) => (clock) => defined.get(name)?.(clock) ?? byName(name)(clock);
}

function readTime(property: Property | undefined, zoneNamed: (name: string) => Zone): Time | undefined {
  const parsed = parseClock(property?.values[0]);
  if (!property || !parsed) return undefined;
  if (parsed.isUtc) return { ...parsed, timeZone: 'UTC', toUtc: (clock) => clock, elapsed: 0 };
  const timeZone = parameterOf(property, 'tzid')?.trim() ?? null;
  return { ...parsed, timeZone, toUtc: timeZone ? zoneNamed(timeZone) : () => undefined, elapsed: 0 };
}

/** Days follow the calendar, and hours are exact (RFC 5545 §3.3.6). With no duration, §3.6.1 gives the end. */
function endAfter(start: Time, duration: string | null): Time | undefined {
  const found = DURATION.exec(duration ?? (start.isDate ? 'P1D' : 'P0D'));
  if (!found) return undefined;
  const [weeks = 0, days = 0, hours = 0, minutes = 0, seconds = 0] = found.slice(1).map((each) => Number(each ?? 0));
  const elapsed = ((hours * 60 + minutes) * 60 + seconds) * SECOND;
  return { ...start, clock: start.clock + (7 * weeks + days) * DAY, elapsed };
}

const iso = (time: number | undefined): string | null =>
  time === undefined || time > LAST_TIME ? null : formatIso(new Date(time));

function format(time: Time | undefined, asDate: boolean): string | null {
  if (!time) return null;
  if (asDate) return iso(time.clock + time.elapsed)?.slice(0, 10) ?? null;
  const utc = time.toUtc(time.clock);
  return iso(utc === undefined ? undefined : utc + time.elapsed);
}

const formatLocal = (time: Time | undefined) => iso(time && time.clock + time.elapsed)?.slice(0, -1) ?? null;

const personOf = (property: Property): Address => ({
  name: parameterOf(property, 'cn'),
  address: parameterOf(property, 'email') ?? (property.values[0] ?? '').trim().replace(/^mailto:/i, ''),
});

function readEvent(event: Component, zoneNamed: (name: string) => Zone): CalendarEvent {
  const timeOf = (name: string) => readTime(propertyIn(event, name), zoneNamed);
  const [start, instance, organizer] = [timeOf('dtstart'), timeOf('recurrence-id'), propertyIn(event, 'organizer')];
  const end = propertyIn(event, 'dtend') ? timeOf('dtend') : start && endAfter(start, textIn(event, 'duration'));
  // Outlook writes a whole day as midnight to midnight, with a mark of its own.
  const isMarked = textIn(event, 'x-microsoft-cdo-alldayevent')?.toUpperCase() === 'TRUE';
  const allDay = start !== undefined && (start.isDate || (isMarked && start.clock % DAY === 0));
  const localStart = allDay ? null : formatLocal(start);
  return {
    uid: textIn(event, 'uid'),
    summary: textIn(event, 'summary'),
    location: textIn(event, 'location'),
    start: format(start, allDay),
    end: format(end, allDay),
    allDay,
    local: start && localStart ? { start: localStart, end: formatLocal(end), timeZone: start.timeZone } : null,
    organizer: organizer ? personOf(organizer) : null,
    attendees: event.properties
      .filter(({ name }) => name === 'attendee')
      .map((each) => ({
        ...personOf(each),
        role: parameterOf(each, 'role')?.toUpperCase() ?? 'REQ-PARTICIPANT',
        status: parameterOf(each, 'partstat')?.toUpperCase() ?? 'NEEDS-ACTION',
      })),
    recurrence: textIn(event, 'rrule'),
    recurrenceId: format(instance, allDay || Boolean(instance?.isDate)),
    sequence: Number(/^\d{1,9}$/.exec(textIn(event, 'sequence') ?? '')?.[0] ?? 0),
    status: textIn(event, 'status')?.toUpperCase() ?? null,
  };
}

/** The events of an iCalendar file (RFC 5545). Null if it has none, or too many. */
export function readCalendar(bytes: Buffer, charset = 'utf-8'): Calendar | null {
  // Lines are unfolded first, since a fold may split a character.
  const unfolded = Buffer.from(bytes.toString('latin1').replace(/\r?\n[ \t]/g, ''), 'latin1');
  const text = decodeCharset(unfolded, charset).trimStart();
  const calendars = parseComponents(text).filter(({ name }) => name === 'vcalendar');
  const components = calendars.flatMap(({ children }) => children);
  const events = components.filter(({ name }) => name === 'vevent');
  if (!calendars[0] || events.length === 0 || events.length > MAX_EVENTS) return null;
  const zoneNamed = zonesOf(components);
  return {
    method: textIn(calendars[0], 'method')?.toUpperCase() ?? null,
    events: events.map((event) => readEvent(event, zoneNamed)),
  };
}
