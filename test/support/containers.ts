export const STOCK = 'crate,count\r\nlemons,12\r\n';
export const UUENCODED = 'begin 644 stock.csv\r\n88W)A=&4L8V]U;G0-"FQE;6]N<RPQ,@T*\r\n`\r\nend\r\n';

const hex = (digits: string) => Buffer.from(digits, 'hex');
const words = (...numbers: number[]) => Buffer.from(Uint32Array.from(numbers).buffer);

function attribute(level: number, id: number, value: Buffer): Buffer {
  const sum = value.reduce((total, byte) => total + byte, 0);
  return Buffer.concat([Buffer.of(level), words(id, value.length), value, words(sum).subarray(0, 2)]);
}

const property = (tag: number, value: Buffer) =>
  Buffer.concat([words(1, tag, 1, value.length), value, Buffer.alloc(-value.length & 3)]);

export const winmail = (name: string, content: string, html?: string) =>
  Buffer.concat([
    hex('789f3e220100'),
    ...(html ? [attribute(1, 0x69003, property(0x10130102, Buffer.from(html)))] : []),
    attribute(2, 0x69002, Buffer.alloc(14)),
    attribute(2, 0x18010, Buffer.from('SHORT~1\0')),
    attribute(2, 0x6800f, Buffer.from(content)),
    attribute(2, 0x69005, property(0x3707001f, Buffer.from(`${name}\0`, 'utf16le'))),
  ]);

/** With indefinite lengths and the content in pieces, as Outlook writes it, but with no signer. */
export function signedData(entity: string): Buffer {
  const pieces = (entity.match(/.{1,100}/gs) ?? []).flatMap((piece) => [
    Buffer.of(4, piece.length),
    Buffer.from(piece),
  ]);
  const start = hex('308006092a864886f70d010702a08030800201013100308006092a864886f70d010701a0802480');
  return Buffer.concat([start, ...pieces, hex('0000000000003100000000000000')]);
}

const observance = (name: string, hour: number, from: number, to: number, month: number) => [
  `BEGIN:${name}`,
  `DTSTART:16010101T0${hour}0000`,
  `TZOFFSETFROM:+0${from}00`,
  `TZOFFSETTO:+0${to}00`,
  `RRULE:FREQ=YEARLY;INTERVAL=1;BYDAY=-1SU;BYMONTH=${month}`,
  `END:${name}`,
];

export const OUTLOOK_ZONE = [
  'BEGIN:VTIMEZONE',
  'TZID:Custom',
  ...observance('STANDARD', 3, 2, 1, 10),
  ...observance('DAYLIGHT', 2, 1, 2, 3),
  'END:VTIMEZONE',
];

export const calendarOf = (event: string[], zone: string[] = []) =>
  ['BEGIN:VCALENDAR', 'METHOD:REQUEST', ...zone, 'BEGIN:VEVENT', ...event, 'END:VEVENT', 'END:VCALENDAR'].join('\r\n');
