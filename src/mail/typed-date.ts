import { invalidRequest } from '../common/errors.js';
import { withoutComments } from '../mime/comments.js';
import { parseDate } from '../mime/dates.js';

// In a query, the + of a time zone that was not escaped arrives as a space.
const LOST_PLUS = /(?<=:\d\d(?:\.\d+)?) (?=\d\d:?\d\d$)|(?<=gmt|utc) (?=(?:[01]?\d|[01]\d:?\d\d)$)/;
const SHORT_OFFSET = /(?<=[:.]\d\d.*[+-])(\d)(?=(?::\d\d)?$)/;
// A two-digit year is fine in a header, where the day comes first. In user input, 26-Feb-01 is ambiguous.
const FULL_YEAR = /(?<![\d:+]|:\d\d ?-)(?:19|2\d)\d\d(?!\d)/;
const AFTER_CLOCK = /\d[:.]\d\d?(?:[:.]\d\d?(?:[.,]\d+)?)?(.*)$/;
// In a header, an unknown time zone counts as UTC. In user input, it is refused.
const KNOWN_ENDING = /^(?: ?[ap]m)?(?: ?(?:z|utc?|gmt|[ecmp][sd]t))?(?: ?[+-]\d\d(?::?\d\d)?)?(?: \d{4})?$/;

/** A date as a user typed it for the parameter `name`. */
export function parseTypedDate(name: string, text: string): Date {
  const tidy = withoutComments(text.slice(0, 200).toLowerCase())
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/([ap])\.m\.?/, '$1m')
    .replace(LOST_PLUS, ' +')
    .replace(SHORT_OFFSET, '0$1');
  const date = FULL_YEAR.test(tidy) && KNOWN_ENDING.test(AFTER_CLOCK.exec(tidy)?.[1] ?? '') ? parseDate(tidy) : null;
  if (date) return date;
  throw invalidRequest(
    `${name} is not a date, or is ambiguous. Write it as 2026-02-01, 2026-02-01T10:00:00Z or 1-Feb-2026.`,
  );
}
