import type { Message } from '../../client/index.js';
import { count } from '../format.js';
import { Icon } from '../parts/icon.js';

type Calendar = NonNullable<Message['calendar']>;
type CalendarEvent = Calendar['events'][0];

const MAX_EVENTS = 10;
const MAX_ATTENDEES = 20;
const DAY_MS = 86_400_000;
const DAY = { weekday: 'short', day: 'numeric', month: 'short', year: 'numeric' } as const;
const TIME = { ...DAY, hour: 'numeric', minute: '2-digit' } as const;
const KINDS: Record<string, string> = {
  REQUEST: 'Invitation',
  REPLY: 'Answer to an invitation',
  COUNTER: 'Proposed change',
};
const ANSWERS: Record<string, string> = { ACCEPTED: ' (accepted)', DECLINED: ' (declined)', TENTATIVE: ' (maybe)' };
const PERIODS: Record<string, string> = { DAILY: 'day', WEEKLY: 'week', MONTHLY: 'month', YEARLY: 'year' };

function range(options: Intl.DateTimeFormatOptions, start: number, end: number): string {
  if (Number.isNaN(start)) return 'No time is given';
  return new Intl.DateTimeFormat(undefined, options).formatRange(start, Math.max(start, end || start));
}

function when({ start, end, allDay, local }: CalendarEvent): string {
  const [from, to] = [Date.parse(start ?? ''), Date.parse(end ?? '')];
  // A date is the same in every zone, and the end is exclusive.
  if (allDay) return `${range({ ...DAY, timeZone: 'UTC' }, from, to - DAY_MS)}, all day`;
  if (start || !local) return range({ ...TIME, timeZoneName: 'short' }, from, to);
  const written = range({ ...TIME, timeZone: 'UTC' }, Date.parse(`${local.start}Z`), Date.parse(`${local.end}Z`));
  return `${written} (${local.timeZone ? `in the sender’s zone, ${local.timeZone}` : 'no time zone is given'})`;
}

/** A rule's period, where that alone does not mislead (RFC 5545 §3.3.10). */
function repetition(rule: string): string {
  const parts = new URLSearchParams(rule.toUpperCase().replaceAll(';', '&'));
  const [period, interval] = [PERIODS[parts.get('FREQ') ?? ''], Number(parts.get('INTERVAL'))];
  const isPlain = [...parts].every(
    ([name, value]) => !name.startsWith('BY') || (period === 'week' && name === 'BYDAY' && !value.includes(',')),
  );
  if (!period || !isPlain) return 'As the calendar file says';
  const times = Number(parts.get('COUNT'));
  const until = Date.parse(parts.get('UNTIL')?.replace(/^(\d{4})(\d\d)(\d\d).*/, '$1-$2-$3') ?? '');
  const limit = times
    ? `, ${count(times)} times`
    : until
      ? `, until ${range({ ...DAY, timeZone: 'UTC' }, until, 0)}`
      : '';
  return `Every ${interval > 1 ? `${interval} ${period}s` : period}${limit}`;
}

function guests({ attendees }: CalendarEvent): string {
  const shown = attendees.slice(0, MAX_ATTENDEES);
  const listed = shown.map(({ name, address, status }) => (name || address) + (ANSWERS[status] ?? '')).join(', ');
  return attendees.length > shown.length ? `${listed} and ${count(attendees.length - shown.length)} more` : listed;
}

function EventCard({ event, method }: { event: CalendarEvent; method: string }) {
  const isCancelled = method === 'CANCEL' || event.status === 'CANCELLED';
  const facts = {
    When: when(event),
    Repeats: event.recurrence && repetition(event.recurrence),
    Where: event.location,
    Organiser: event.organizer?.name || event.organizer?.address,
    Guests: guests(event),
  };
  return (
    <div class={isCancelled ? 'card bad' : 'card'}>
      <Icon name="calendar" />
      <p class="kind">
        {isCancelled ? 'Cancelled' : (KINDS[method] ?? 'Event')}
        {event.recurrenceId && ': one date of a series'}
      </p>
      <h3 dir="auto">{event.summary || '(no title)'}</h3>
      <dl>
        {Object.entries(facts).map(
          ([name, value]) =>
            value && (
              <div key={name}>
                <dt>{name}</dt>
                <dd>
                  <bdi>{value}</bdi>
                </dd>
              </div>
            ),
        )}
      </dl>
    </div>
  );
}

/** A calendar's events, in the browser's time zone. */
export function Invitation({ calendar: { method, events } }: { calendar: Calendar }) {
  return (
    <>
      {events.slice(0, MAX_EVENTS).map((event, index) => (
        <EventCard key={index} event={event} method={method ?? ''} />
      ))}
      {events.length > MAX_EVENTS && (
        <p class="notice">The calendar file has {count(events.length - MAX_EVENTS)} more.</p>
      )}
    </>
  );
}
