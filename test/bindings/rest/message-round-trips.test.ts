import { expect, it } from 'vitest';
import { encoded, file, html, mail, multipart, noise, part, plain } from '../../support/mime.js';
import { PROVIDERS } from '../../support/profiles/index.js';
import { AS_JSON, restOn, restOnScript } from '../../support/servers.js';

const EVENT = ['BEGIN:VCALENDAR', 'METHOD:REQUEST', 'BEGIN:VEVENT', 'UID:1', 'SUMMARY:Harvest']
  .concat(`DESCRIPTION:${'Bring a ladder. '.repeat(60)}`, 'DTSTART:20260101T100000Z', 'END:VEVENT', 'END:VCALENDAR', '')
  .join('\r\n');
const STATUS = 'Reporting-MTA: dns; example.com\r\n\r\nFinal-Recipient: rfc822; a@example.org\r\nAction: failed\r\n';
const forms = (...more: string[]) => multipart('alternative', plain('Ripe'), html('<p>Ripe</p>'), ...more);
const SIZES = Array.from({ length: 20 }, (_, index) => 1 + 500 * index);

const MESSAGES: [content: string, expected: object][] = [
  [part([], 'Ripe'), { attachments: [] }],
  [forms(), { html: '<p>Ripe</p>' }],
  [multipart('alternative', part([], '\r\n'), html('<p>Ripe</p>')), { html: '<p>Ripe</p>' }],
  [
    multipart('related', html('Ripe<img src="cid:a">'), encoded('image/png', noise(3000), 'Content-ID: <a>')),
    { html: expect.stringContaining('/body/2'), attachments: [{ size: 3000, inline: true }] },
  ],
  [
    multipart('mixed', forms(), ...SIZES.map((size) => file('application/pdf', `${size}.pdf`, noise(size)))),
    { attachments: SIZES.map((size) => ({ filename: `${size}.pdf` })) },
  ],
  [
    multipart('mixed', forms(), encoded('image/png', 'abc', 'Content-Disposition: attachment; filename=two words.png')),
    { attachments: [{ filename: 'two words.png', size: 3 }] },
  ],
  [
    multipart('mixed', forms(encoded('text/calendar', EVENT)), file('application/ics', 'invite.ics', EVENT)),
    { calendar: { method: 'REQUEST' }, attachments: [{ type: 'text/calendar' }, { filename: 'invite.ics' }] },
  ],
  [
    multipart(
      'report',
      plain('Ripe'),
      part(['Content-Type: message/delivery-status'], STATUS),
      part(['Content-Type: text/rfc822-headers'], 'Message-ID: <sent@example.com>\r\n'),
    ),
    { report: { originalMessageId: '<sent@example.com>', recipients: [{ address: 'a@example.org' }] } },
  ],
];

it.each(['Dovecot', 'Cyrus', ...PROVIDERS] as const)(
  "a message's JSON takes two round trips on %s once its mailbox is open",
  async (server) => {
    const { recorded } = await restOn(
      server,
      MESSAGES.map(([content]) => mail({}, content)),
    );
    const { recorder, rest } = await recorded();
    await rest('GET', '/mail/INBOX/1', AS_JSON);
    for (const [index, [, expected]] of MESSAGES.entries()) {
      const { flightCommands } = await recorder.during(async () => {
        const { json } = await rest('GET', `/mail/INBOX/${index + 1}?fields=preview`, AS_JSON);
        expect(json).toMatchObject({ text: 'Ripe', preview: 'Ripe', ...expected });
      });
      const afterOpening = flightCommands.filter((flight) => !/^\S+ (?:SELECT|EXAMINE) .*\r\n$/.test(flight));
      expect(afterOpening, `message ${index + 1}`).toHaveLength(2);
    }
  },
);

it('does not show a message as empty if it is expunged between the two', async () => {
  const { rest } = await restOnScript([
    [/BODYSTRUCTURE/, ['* 1 FETCH (UID 1 BODYSTRUCTURE ("text" "plain" NIL NIL NIL "7bit" 50 1))', 'TAG OK done']],
    [/BODY.PEEK\[1\]/, ['* 1 FETCH (UID 1 BODY[1] "")', '* 1 EXPUNGE', 'TAG OK done']],
    [/FETCH/, ['TAG OK done']],
  ]);
  expect((await rest('GET', '/mail/INBOX/1', AS_JSON)).json.code).toBe('message_not_found');
});
