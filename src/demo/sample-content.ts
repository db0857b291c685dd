import { HOUR } from '../common/units.js';
import { multipart, type Part, render, textPart } from './mime-text.js';

/** A meeting at 17:00 UTC, a week from today. */
export function invitation(): Buffer {
  const day = (hoursAhead: number) =>
    new Date(Date.now() + hoursAhead * HOUR).toISOString().slice(0, 10).replaceAll('-', '');
  const meeting = day(7 * 24);
  const lines = [
    'BEGIN:VCALENDAR',
    'VERSION:2.0',
    'PRODID:-//market.example//EN',
    'METHOD:REQUEST',
    'BEGIN:VEVENT',
    'UID:1@market.example',
    `DTSTAMP:${day(-24)}T090000Z`,
    `DTSTART:${meeting}T170000Z`,
    `DTEND:${meeting}T180000Z`,
    'SUMMARY:Stallholders meeting',
    'LOCATION:The market hall',
    'ORGANIZER;CN=Market Office:mailto:office@market.example',
    'ATTENDEE;CN=Demo;RSVP=TRUE:mailto:demo@example.com',
    'ATTENDEE;CN=Orchard Sales;PARTSTAT=ACCEPTED:mailto:sales@orchard.example',
    'END:VEVENT',
    'END:VCALENDAR',
  ];
  return Buffer.from(`${lines.join('\r\n')}\r\n`);
}

function attachedMessage(headers: string[], text: string): Part {
  const content = textPart('plain', text);
  return {
    headers: ['Content-Type: message/rfc822', 'Content-Disposition: attachment'],
    body: render({ headers: [...headers, 'MIME-Version: 1.0', ...content.headers], body: content.body }),
  };
}

export const FORWARDED = multipart(
  'mixed',
  textPart('plain', 'Please read the attached notice before you load your van.'),
  attachedMessage(
    [
      'From: Town Roads <roads@town.example>',
      'To: Market Office <office@market.example>',
      'Subject: Road closed on Saturday',
    ],
    'Mill Lane is closed from six until noon. Reach the square by Bridge Street.',
  ),
);

export const BOUNCE = multipart(
  'report; report-type=delivery-status',
  textPart('plain', 'Your message could not be delivered. It is attached.'),
  {
    headers: ['Content-Type: message/delivery-status'],
    body: [
      'Reporting-MTA: dns; mail.example.com',
      '',
      'Final-Recipient: rfc822; ordres@cups.example',
      'Action: failed',
      'Status: 5.1.1',
      'Diagnostic-Code: smtp; 550 5.1.1 No such mailbox',
      '',
    ].join('\r\n'),
  },
  attachedMessage(
    [
      'From: Demo <demo@example.com>',
      'To: ordres@cups.example',
      'Subject: Paper cups',
      'Message-ID: <cups@example.com>',
    ],
    'Please send 500 paper cups by Friday.',
  ),
);

const STORIES = [
  ['In season', 'The first lemons are in, with mint and ginger two stalls along.'],
  ['Late opening', 'On Fridays the square stays open until nine, with music from seven.'],
];

/** Two columns, which a media query stacks on a phone. */
export const NEWSLETTER = multipart(
  'alternative',
  textPart('plain', ...STORIES.flatMap(([title, text]) => [`${title}: ${text}`, '']), 'https://market.example/plan'),
  textPart(
    'html',
    '<html><head><style>',
    'body { margin: 0; padding: 16px; background: #eef3e6; color: #23301c; font: 16px/1.5 Georgia, serif }',
    '.sheet { width: 100%; max-width: 560px; margin: auto; background: #fff; border-collapse: collapse }',
    '.banner { padding: 28px 24px; background: #2f5d34; color: #fff }',
    'h1 { margin: 0; color: #ffd83d; font-size: 28px; line-height: 1.2 }',
    'h2 { margin: 0 0 4px; font-size: 19px }',
    '.story { width: 50%; padding: 20px 24px 0; vertical-align: top }',
    '.end { padding: 24px }',
    '.end a { display: inline-block; padding: 10px 18px; border-radius: 6px; background: #ffd83d; color: #23301c }',
    '@media (max-width: 480px) { body { padding: 0 } .story { display: block; width: auto } }',
    '</style></head><body><table class="sheet">',
    '<tr><td class="banner" colspan="2"><h1>This week at the market</h1>Forty stalls, every day but Monday</td></tr><tr>',
    ...STORIES.map(([title, text]) => `<td class="story"><h2>${title}</h2>${text}</td>`),
    '</tr><tr><td class="end" colspan="2"><a href="https://market.example/plan">See the plan of the stalls</a></td></tr>',
    '</table></body></html>',
  ),
);
