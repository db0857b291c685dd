import { parseDate } from '../dates.js';

// The line that begins each message of an mbox (RFC 4155 appendix A). Text is bytes, one to a character.

// asctime, with a zone before the year as Google Takeout writes it, or after it.
const ASCTIME = / ([a-z]{3} {1,2}\d\d? \d\d?:\d\d(?::\d\d)?)( [a-z]{1,5})?( [+-]\d{4})? (\d{4})( [+-]\d{4})?(?:\s|$)/i;
// Thunderbird writes `-` for the sender, or nothing at all.
const WITHOUT_DATE = /^From (?:-(?: .*)?|[^\s@]+@\S+|MAILER-DAEMON)? *$/;

/** Without a zone, it is UTC. */
export function dateOfFromLine(line: string): Date | null {
  const [, time, name = '', before, year, after] = ASCTIME.exec(line) ?? [];
  if (time) return parseDate(`${time}${name}${before ?? after ?? ''} ${year}`);
  return /\d:\d\d/.test(line) ? parseDate(line.replace(/^From +\S+/, '')) : null;
}

/** Tells the line from a sentence that begins with "From", which not every program quotes. */
export const isUsualFromLine = (line: string): boolean => WITHOUT_DATE.test(line) || dateOfFromLine(line) !== null;

/** IMAP does not keep the envelope's sender. */
export function formatFromLine(date: Date): string {
  const [weekday, day, month, year, time] = date.toUTCString().split(/,? /);
  return `From MAILER-DAEMON ${weekday} ${month} ${`${Number(day)}`.padStart(2)} ${time} ${year}\n`;
}
