import assert from 'node:assert/strict';
import { parseMime } from '../../src/mail/content/containers/parse-mime.js';
import { readCalendar } from '../../src/mime/calendar/calendar.js';
import { signedContentOf } from '../../src/mime/signed-data.js';
import { readTnef } from '../../src/mime/tnef.js';
import { extractUuencoded, UuDecoder } from '../../src/mime/uuencode.js';
import { calendarOf, OUTLOOK_ZONE, signedData, UUENCODED, winmail } from '../support/containers.js';
import { bytesOf, cut, type Target } from './mutate.js';

const BYTES = ['\0', '\xff', '\x80', '\x01\0\0\0', '\xff\xff\xff\xff', '\x30\x80', '\x24\x80'];

const tnef: Target = {
  seeds: [winmail('a.csv', 'a,b', '<p>a</p>').toString('latin1')],
  tokens: BYTES,
  read: (input) => readTnef(bytesOf(input), 10),
};

const cms: Target = {
  seeds: [signedData('Content-Type: text/plain\r\n\r\na').toString('latin1')],
  tokens: BYTES,
  read: (input) => signedContentOf(bytesOf(input)),
};

const uuencode: Target = {
  seeds: [`a\r\n${UUENCODED}b`],
  tokens: [...'M` \n', 'begin 644 a\n', 'end\n'],
  read: (input) => extractUuencoded(input, 10),
  check(input, random) {
    const decode = (chunks: Buffer[], decoder = new UuDecoder()) =>
      Buffer.concat([...chunks.map((chunk) => decoder.write(chunk)), decoder.end()]);
    assert.deepEqual(decode(cut(input, random)), decode([bytesOf(input)]));
  },
};

const entities: Target = {
  seeds: ['Content-Type: multipart/mixed; boundary="b.("\r\n\r\n--b.(\r\nContent-ID: <a>\r\n\r\na\r\n--b.(--\r\n'],
  tokens: ['\r\n', '--', ' ', '\\', '\n--b.(\n', 'Content-Type: multipart/digest; boundary=b\n\n--b\n'],
  corpus: 'messages',
  read: (input) => parseMime(bytesOf(input), '1'),
};

const calendars: Target = {
  seeds: [
    calendarOf(['DTSTART;TZID=Custom:20260701T100000', 'DURATION:P1DT1H', 'ATTENDEE;CN="a":mailto:a@b'], OUTLOOK_ZONE),
    calendarOf(['DTSTART;TZID="(UTC+01:00) Berlin":20260701T100000', 'DTEND;TZID=Asia/Tokyo:20260701T200000']),
  ],
  tokens: [...'09:;=,"-Z', '\r\n', '\r\n ', 'BEGIN:VEVENT\n', 'FREQ=SECONDLY', ';UNTIL=9999', ';VALUE=PERIOD'],
  read: (input) => readCalendar(bytesOf(input)),
  check(input) {
    for (const { start, end } of readCalendar(bytesOf(input))?.events ?? [])
      for (const time of [start, end]) if (time !== null) assert(!Number.isNaN(Date.parse(time)));
  },
};

export const CONTAINER_TARGETS = { tnef, cms, uuencode, entities, calendars };
