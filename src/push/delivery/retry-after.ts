import { DAY, SECOND } from '../../common/units.js';

const MAX_DELAY = DAY;

/** Milliseconds from `now`, given seconds or an HTTP date (RFC 9110 §10.2.3). Undefined for anything else. */
export function parseRetryAfter(header: string | string[] | undefined, now: number): number | undefined {
  const text = ([header].flat()[0] ?? '').trim();
  if (/^\d+$/.test(text)) return Math.min(Number(text) * SECOND, MAX_DELAY);
  // Date.parse finds a date in almost anything, and would read the asctime form as local time.
  if (!/^[a-z]{3,9},? [\w -]{6,12} \d\d:\d\d:\d\d (?:GMT|\d{4})$/i.test(text)) return undefined;
  const time = Date.parse(/GMT$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : Math.max(0, Math.min(time - now, MAX_DELAY));
}
