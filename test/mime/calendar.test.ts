import { expect, it } from 'vitest';
import { readCalendar } from '../../src/mime/calendar/calendar.js';
import { namedZone } from '../../src/mime/calendar/named-zone.js';
import { WINDOWS_ZONES } from '../../src/mime/calendar/windows-zones.js';
import { calendarOf, OUTLOOK_ZONE } from '../support/containers.js';

const eventOf = (lines: string[], zone = OUTLOOK_ZONE) => readCalendar(Buffer.from(calendarOf(lines, zone)))?.events[0];

it.each(['Custom', 'Europe/Berlin', 'W. Europe Standard Time', '"(UTC+01:00) Amsterdam, Berlin"', '/a/1/Europe/Rome'])(
  'reads winter, summer, skipped and repeated times in the zone %s',
  (zone) => {
    const times = ['20260115T100000', '20260701T100000', '20260329T023000', '20261025T023000'];
    expect(times.map((time) => eventOf([`DTSTART;TZID=${zone}:${time}`])?.start)).toEqual([
      '2026-01-15T09:00:00Z',
      '2026-07-01T08:00:00Z',
      '2026-03-29T01:30:00Z',
      '2026-10-25T00:30:00Z',
    ]);
  },
);

it.each(['', ';TZID=Nowhere', ';TZID=BST', ';TZID="(UTC+05:00) Berlin"', ';TZID=Custom'])(
  'gives no time in UTC for DTSTART%s, whose zone is unknown',
  (parameter) => {
    const endless = OUTLOOK_ZONE.map((line) => line.replace('YEARLY', 'SECONDLY'));
    expect(eventOf([`DTSTART${parameter}:20260701T100000`], endless)).toMatchObject({
      start: null,
      end: null,
      local: { start: '2026-07-01T10:00:00' },
    });
  },
);

it('has a real zone for every Windows name', () => {
  expect([...WINDOWS_ZONES.keys()].filter((name) => namedZone(name)(Date.UTC(2026, 0)) === undefined)).toEqual([]);
});

it('reads whole days and durations', () => {
  for (const start of ['DTSTART;VALUE=DATE:20260701', 'DTSTART:20260701'])
    expect(eventOf([start])).toMatchObject({ start: '2026-07-01', end: '2026-07-02', allDay: true });
  expect(eventOf(['DTSTART;TZID=Custom:20260328T100000', 'DURATION:P1DT1H'])?.end).toBe('2026-03-29T09:00:00Z');
});

it('reads people and text, past a malformed line', () => {
  const lines = ['LOCATION;broken', 'SUMMARY:Limes\\, le\r\n mons', 'ATTENDEE;CN="B, o";PARTSTAT=accepted:MAILTO:b@x'];
  expect(eventOf([...lines, 'RRULE:FREQ=DAILY', 'BEGIN:VALARM', 'UID:alarm', 'END:VALARM'])).toMatchObject({
    uid: null,
    summary: 'Limes, lemons',
    attendees: [{ name: 'B, o', address: 'b@x', status: 'ACCEPTED' }],
    recurrence: 'FREQ=DAILY',
  });
});
