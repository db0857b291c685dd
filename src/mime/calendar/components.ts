import { ical } from '../packages.js';

export interface Property {
  name: string;
  parameters: Record<string, unknown>;
  values: string[];
}

export interface Component {
  name: string;
  properties: Property[];
  children: Component[];
}

const WANTED =
  /^(?:method|uid|summary|location|status|sequence|organizer|attendee|dtstart|dtend|duration|rdate|recurrence-id|tzid|tzoffset(?:from|to)|x-microsoft-cdo-alldayevent)[;:]/i;
const MAX_LINE = 8192;
const MAX_ENTRIES = 5000;

function parseProperty(line: string): Property[] {
  // Outside the `try`, so that a failure to load is not taken for a malformed line.
  const { parse } = ical();
  try {
    const [name, parameters, , ...values] = parse.property(line) as [string, Property['parameters'], ...unknown[]];
    return [{ name, parameters, values: values.map(String) }];
  } catch {
    // ical.js throws errors of several classes for a malformed line.
    return [];
  }
}

/** Reads unfolded iCalendar line by line, so that a bad line costs only itself. Empty if there is too much. */
export function parseComponents(text: string): Component[] {
  const root: Component = { name: '', properties: [], children: [] };
  const open = [root];
  let entries = 0;
  for (const line of text.split(/[\r\n]+/)) {
    const current = open.at(-1) ?? root;
    if (/^begin:/i.test(line)) {
      const child = { name: line.slice('begin:'.length).trim().toLowerCase(), properties: [], children: [] };
      current.children.push(child);
      open.push(child);
    } else if (/^end:/i.test(line)) open.pop();
    else if (line.length > MAX_LINE) continue;
    else if (/^rrule[;:]/i.test(line))
      current.properties.push({ name: 'rrule', parameters: {}, values: [line.slice(line.indexOf(':') + 1).trim()] });
    else if (WANTED.test(line)) current.properties.push(...parseProperty(line));
    else continue;
    if (++entries > MAX_ENTRIES) return [];
  }
  return root.children;
}

export const propertyIn = ({ properties }: Component, wanted: string): Property | undefined =>
  properties.find(({ name }) => name === wanted);

export const textIn = (component: Component, name: string): string | null =>
  propertyIn(component, name)?.values[0]?.trim() || null;

/** What a clock on the wall shows, in milliseconds as if it were UTC. */
export function parseClock(value: string | null = ''): { clock: number; isDate: boolean; isUtc: boolean } | undefined {
  const [, year, month, day, hour, minute = '00', second = '00', utc] =
    /^(\d{4})(\d\d)(\d\d)(?:T(?:(\d\d)(\d\d)(\d\d)?(Z)?)?)?$/.exec(value?.replace(/[-: ]/g, '') ?? '') ?? [];
  const clock = Date.parse(`${year}-${month}-${day}T${hour ?? '00'}:${minute}:${second}Z`);
  // Date would turn 30 February into a day in March.
  if (!year || new Date(clock).getUTCDate() !== Number(day)) return undefined;
  return { clock, isDate: hour === undefined, isUtc: utc !== undefined };
}

/** An offset such as `-05:00`, in milliseconds. NaN if there is none. */
export function parseOffset(text: string | null): number {
  const [, sign, hours, minutes, seconds = 0] = /([+-])(\d\d)[:.]?(\d\d)(?::?(\d\d))?/.exec(text ?? '') ?? [];
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}
