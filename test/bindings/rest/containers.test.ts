import { expect, it } from 'vitest';
import { calendarOf, STOCK, signedData, UUENCODED, winmail } from '../../support/containers.js';
import { encoded, file, mail, multipart, plain } from '../../support/mime.js';
import { restOn } from '../../support/servers.js';

const SIGNED = 'application/pkcs7-mime; smime-type=signed-data';
const tnef = (html?: string) => file('application/ms-tnef', 'winmail.dat', winmail('stock.csv', STOCK, html));
const mixed = (...parts: string[]) => multipart('mixed', plain('See the list.'), ...parts);

async function reading(contents: string[], options = {}) {
  const { rest } = await restOn(
    'Dovecot',
    contents.map((each) => mail({}, each)),
    options,
  );
  return { rest, read: async (uid: number, query = '') => (await rest('GET', `/mail/INBOX/${uid}/json${query}`)).json };
}

it('gives the file in each kind of container', async () => {
  const contents = [
    mixed(tnef()),
    mixed(`Content-Type: text/csv; name=stock.csv\r\nContent-Transfer-Encoding: x-uuencode\r\n\r\n${UUENCODED}`),
    `\r\nSee the list.\r\n${UUENCODED}`,
    encoded(SIGNED, signedData(mixed(file('text/csv', 'stock.csv', STOCK)))),
    encoded('application/x-pkcs7-mime', signedData(mixed(tnef()))),
  ];
  const { rest, read } = await reading(contents);
  for (const index of contents.keys()) {
    const { text, attachments, security } = await read(index + 1);
    expect([text.trim(), attachments, security]).toMatchObject([
      'See the list.',
      [{ filename: 'stock.csv', size: 24 }],
      index < 3 ? null : { signed: 'smime', encrypted: null },
    ]);
    expect((await rest('GET', attachments[0].href)).text).toBe(STOCK);
    expect((await rest('GET', attachments[0].href, { headers: { range: 'bytes=-4' } })).text).toBe('12\r\n');
    expect((await rest('GET', `${attachments[0].href}/9`)).status).toBe(404);
  }
  expect((await read(3, '?fields=preview')).preview).toBe('See the list.');
});

it('leaves a damaged, encrypted or oversized container as an attachment', async () => {
  const { rest, read } = await reading(
    [
      mixed(file('application/ms-tnef', 'winmail.dat', winmail('a', STOCK).subarray(0, 60))),
      encoded('application/pkcs7-mime; smime-type=enveloped-data', 'secret'),
      mixed(tnef('a'.repeat(2000))),
      mixed(tnef('<p>Rich</p>')),
    ],
    { maxContainerSize: '1KiB' },
  );
  for (const uid of [1, 3]) expect((await read(uid)).attachments).toMatchObject([{ filename: 'winmail.dat' }]);
  expect(await read(2)).toMatchObject({ attachments: [{ part: '1' }], security: { signed: null, encrypted: 'smime' } });
  expect((await rest('GET', '/mail/INBOX/3/body/2/1')).status).toBe(413);
  expect((await read(4)).html).toContain('Rich');
});

it('reads an attached message, whether or not the server has parsed it', async () => {
  const invitation = encoded('text/calendar', calendarOf(['DTSTART;TZID=Tokyo Standard Time:20260701T100000']));
  const inner = mail({ Subject: 'Inner' }, multipart('mixed', plain('Inside'), invitation, tnef()));
  const attached = [`Content-Type: message/rfc822\r\n\r\n${inner}`, file('application/octet-stream', 'a.eml', inner)];
  const { rest, read } = await reading([multipart('digest', ...attached), mixed()]);
  expect((await read(1)).calendar).toBeNull();
  for (const part of ['1', '2']) {
    const message = await read(1, `?part=${part}`);
    expect(message).toMatchObject({
      subject: 'Inner',
      headers: { subject: ['Inner'] },
      text: 'Inside',
      calendar: { method: 'REQUEST', events: [{ start: '2026-07-01T01:00:00Z' }] },
    });
    expect((await rest('GET', `/mail/INBOX/1/html?part=${part}`)).text).toContain('Inside');
    expect((await rest('GET', message.attachments.at(-1).href)).text).toBe(STOCK);
  }
  for (const [part, status] of Object.entries({ 1: 400, 7: 404, x: 400 }))
    expect((await rest('GET', `/mail/INBOX/2/json?part=${part}`)).status).toBe(status);
});
