import Type from 'typebox';
import { count, nullable, text } from '../http/schemas.js';

const PERSON = { name: nullable(text('Orchard Sales')), address: text('sales@orchard.example') };
const TIME = 'In UTC, or a date if `allDay`. Null if the time has no zone, or an unknown one.';

const CalendarEvent = Type.Object(
  {
    uid: nullable(text('41@orchard.example')),
    summary: nullable(text('Stallholders meeting')),
    location: nullable(text('Market hall')),
    start: nullable(text('2026-07-01T08:00:00Z'), TIME),
    end: nullable(text('2026-07-01T09:00:00Z'), `Exclusive. ${TIME}`),
    allDay: Type.Boolean(),
    local: nullable(
      Type.Object({
        start: text('2026-07-01T10:00:00'),
        end: nullable(text('2026-07-01T11:00:00')),
        timeZone: nullable(text('Europe/Berlin')),
      }),
      "The times as the sender wrote them, and the sender's name for the zone of the start. Null if `allDay`.",
    ),
    organizer: nullable(Type.Object(PERSON)),
    attendees: Type.Array(Type.Object({ ...PERSON, role: text('REQ-PARTICIPANT'), status: text('NEEDS-ACTION') })),
    recurrence: nullable(text('FREQ=WEEKLY;COUNT=4'), 'The RRULE. It is not expanded.'),
    recurrenceId: nullable(text('2026-07-01T08:00:00Z'), 'The one occurrence of a series that this event replaces.'),
    sequence: count(0, 'The revision of the event.'),
    status: nullable(text('CONFIRMED')),
  },
  { title: 'CalendarEvent' },
);

export const Calendar = nullable(
  Type.Object({ method: nullable(text('REQUEST')), events: Type.Array(CalendarEvent) }),
  'The events of an invitation or an attached calendar.',
);
