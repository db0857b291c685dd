import { MINUTE } from '../common/units.js';
import { withoutComments } from './comments.js';

const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

const MONTH_NUMBERS = new Map(MONTHS.map((name, index) => [name.toLowerCase(), index + 1]));
// RFC 5322 section 4.3. Any other zone name is read as UTC.
const ZONE_HOURS = new Map(Object.entries({ edt: -4, est: -5, cdt: -5, cst: -6, mdt: -6, mst: -7, pdt: -7, pst: -8 }));

const WEEKDAY = String.raw`(?:[a-z]{3,9}\.?(?: ?, ?| ))?`;
const CLOCK = String.raw`(?<hour>\d\d?) ?[:.] ?(?<minute>\d\d?)(?: ?[:.] ?(?<second>\d\d?)(?:[.,]\d+)?)?`;
const HALF_DAY = '(?: ?(?<half>[ap]m))?';
const ZONE = String.raw`(?: ?(?<name>[a-z]{1,5})? ?(?<offset>[+-]\d\d(?::?\d\d)?)?)`;
const MONTH = String.raw`(?<month>[a-z]{3})[a-z]*\.?`;
const TIME = `(?:,? ${CLOCK}${HALF_DAY}${ZONE}(?: .*)?)?`;

const FORMATS = [
  // RFC 5322 and IMAP: Tue, 2 Jul 2024 10:00:00 +0200 and 02-Jul-2024 10:00:00 +0200
  String.raw`${WEEKDAY}(?<day>\d\d?)[ -]${MONTH}[ -](?<year>\d{2,4})${TIME}`,
  // ISO 8601
  String.raw`(?<year>\d{4})-(?<month>\d\d?)-(?<day>\d\d?)(?:[t ]${CLOCK}${HALF_DAY}${ZONE})?`,
  // July 2, 2024 10:00 AM
  String.raw`${WEEKDAY}${MONTH} (?<day>\d\d?),? (?<year>\d{4})${TIME}`,
  // asctime: Tue Jul 2 10:00:00 CET 2024
  String.raw`${WEEKDAY}${MONTH} (?<day>\d\d?) ${CLOCK}${ZONE} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`));

const MAX_DATE_LENGTH = 200;

function offsetMinutes(name = '', offset?: string): number {
  if (offset === undefined) return (ZONE_HOURS.get(name) ?? 0) * 60;
  const digits = offset.slice(1).replace(':', '');
  const minutes = Number(digits.slice(0, 2)) * 60 + Number(digits.slice(2));
  return offset.startsWith('-') ? -minutes : minutes;
}

function fullYear(digits: string): number {
  const year = Number(digits);
  if (digits.length === 4) return year;
  return year + (year < 50 ? 2000 : 1900);
}

function toDate(fields: Partial<Record<string, string>>): Date | null {
  const month = MONTH_NUMBERS.get(fields.month ?? '') ?? Number(fields.month);
  const day = Number(fields.day);
  let hour = Number(fields.hour ?? 0);
  if (fields.half && hour <= 12) hour = (hour % 12) + (fields.half === 'pm' ? 12 : 0);
  const minute = Number(fields.minute ?? 0);
  const second = Number(fields.second ?? 0);
  const offset = offsetMinutes(fields.name, fields.offset);
  if (hour > 23 || minute > 59 || second > 60 || Math.abs(offset) >= 24 * 60) return null;

  const year = fullYear(fields.year ?? '');
  const local = new Date(Date.UTC(year, month - 1, day, hour, minute, Math.min(second, 59)));
  // Date would turn 30 February into 1 March, and the year 24 into 1924.
  if (local.getUTCFullYear() !== year || local.getUTCMonth() !== month - 1) return null;
  return new Date(local.getTime() - offset * MINUTE);
}

/**
 * Reads a date as mail headers, IMAP and people write it. With no zone it is UTC, never the host's time.
 * It is null when it makes no sense, or when day and month could be swapped, as in 01/02/2026.
 */
export function parseDate(text: string): Date | null {
  const tidy = withoutComments(text.slice(0, MAX_DATE_LENGTH)).replace(/\s+/g, ' ').trim().toLowerCase();
  for (const format of FORMATS) {
    const fields = format.exec(tidy)?.groups;
    if (fields) return toDate(fields);
  }
  return null;
}

/** IMAP's date, such as 02-Jul-2024, in UTC. */
export function formatImapDay(date: Date): string {
  const [year, month, day] = date.toISOString().split(/[-T]/);
  return `${day}-${MONTHS[Number(month) - 1]}-${year}`;
}

// What nearly all mail and every server writes: Tue, 02 Jul 2024 10:00:00 +0200, or with hyphens in the day.
const USUAL =
  /^(?:[A-Z][a-z]{2}, )? ?\d\d?[ -]\w{3}[ -][12]\d{3} (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d (?:GMT|[+-][01]\d[0-5]\d)(?: \(\w{1,5}\))?$/;
const MINUTES_A_DAY = 24 * 60;
const twoDigits = (number: number): string => `${number}`.padStart(2, '0');
const TWO_DIGITS = Array.from({ length: 60 }, (_, number) => twoDigits(number));

/** Three letters as one number, which is looked up without making a string. */
const monthKey = (text: string, at: number): number =>
  (text.charCodeAt(at) << 16) | (text.charCodeAt(at + 1) << 8) | text.charCodeAt(at + 2);

/** `-07-02T` and the like, by month and then by day. 29 February is left out, as it depends on the year. */
const ISO_DAYS = new Map(
  [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31].map((length, month) => [
    monthKey(MONTHS[month] as string, 0),
    Array.from({ length }, (_, day) => `-${twoDigits(month + 1)}-${twoDigits(day + 1)}T`),
  ]),
);

/** The number in the two characters at `at`. The first may be a space, or lie before the text. */
function numberAt(text: string, at: number): number {
  const digit = (index: number) => (index < 0 ? 0 : Math.max(0, text.charCodeAt(index) - 0x30));
  return digit(at) * 10 + digit(at + 1);
}

/** Undefined unless the date has the usual form, and is in the same month in UTC. */
function usualToIso(text: string): string | undefined {
  if (!USUAL.test(text)) return undefined;
  // Each field of "02 Jul 2024 10:00:00 +0200" has a fixed distance from the hour.
  const hour = text.indexOf(':') - 2;
  const sign = text[hour + 9];
  const offset = sign === 'G' ? 0 : numberAt(text, hour + 10) * 60 + numberAt(text, hour + 12);
  const sinceMidnight = numberAt(text, hour) * 60 + numberAt(text, hour + 3) + (sign === '-' ? offset : -offset);
  const daysLater = Math.floor(sinceMidnight / MINUTES_A_DAY);
  const minutes = sinceMidnight - daysLater * MINUTES_A_DAY;
  const days = ISO_DAYS.get(monthKey(text, hour - 9));
  const localDay = numberAt(text, hour - 12) - 1;
  const day = days?.[localDay] && days[localDay + daysLater];
  if (!day) return undefined;
  const clock = `${TWO_DIGITS[Math.floor(minutes / 60)]}:${TWO_DIGITS[minutes % 60]}${text.slice(hour + 5, hour + 8)}Z`;
  return text.slice(hour - 5, hour - 1) + day + clock;
}

/** `parseDate` and `formatIso` in one. A listing does this twice for each message, so most dates need no `Date`. */
export function toIsoTime(text: string): string | null {
  const usual = usualToIso(text);
  if (usual) return usual;
  const date = parseDate(text);
  return date && formatIso(date);
}

/** ISO 8601 in UTC. Mail has no fractions of a second. */
export const formatIso = (date: Date): string => date.toISOString().replace('.000Z', 'Z');

/** Unix milliseconds as ISO 8601, cut to the second. */
export const formatIsoSeconds = (milliseconds: number): string =>
  new Date(milliseconds).toISOString().replace(/\.\d+/, '');
