import { expect, it } from 'vitest';
import { encoded, file, html, inBase64, mail, multipart, noise, part, plain, word } from '../../support/mime.js';
import { AS_JSON, restOn } from '../../support/servers.js';

async function read(...messages: string[]) {
  const { rest } = await restOn('Dovecot', messages);
  const all = [];
  for (const index of messages.keys()) all.push((await rest('GET', `/mail/INBOX/${index + 1}`, AS_JSON)).json);
  return { rest, all };
}

const typed = (type: string, body: string, ...headers: string[]) => part([`Content-Type: ${type}`, ...headers], body);

it('chooses the body whatever the order, names and emptiness of the parts, and previews the same', async () => {
  const [rich, logo] = [html('<p>Rich</p>'), encoded('image/png', 'x', 'Content-ID: <logo>')];
  const named = (type: string, body: string) => encoded(type, body, 'Content-Disposition: inline; filename=a');
  const cases: [content: string, text: string, hasHtml: boolean, attached: string[]][] = [
    [multipart('related', logo, rich), 'Rich', true, ['1']],
    [multipart('related; type="text/html"', plain('Note'), rich), 'Rich', true, ['1']],
    [multipart('related; start="<logo>"', logo, rich), 'Rich', true, ['1']],
    [multipart('alternative', plain('\r\n \u00a0\r\n\r\n'), rich), 'Rich', true, []],
    [multipart('alternative', part([], 'OK'), rich), 'OK', true, []],
    [multipart('alternative', rich, plain('Plain')), 'Plain', true, []],
    [multipart('alternative', plain('Plain'), html('<p>&nbsp;</p>')), 'Plain', false, []],
    [multipart('alternative', plain('Plain'), named('text/html', 'Rich')), 'Plain', true, ['2']],
    [multipart('alternative', html('Other'), rich), 'Rich', true, ['1']],
    [multipart('mixed', plain(' '), logo, plain('Plain')), 'Plain', false, ['2']],
    [multipart('mixed', plain(' '), named('text/html', 'Rich')), 'Rich', true, ['2']],
    [multipart('mixed', named('text/plain', 'Plain'), plain('Footer')), 'Plain\r\nFooter', false, ['1']],
    [html(`<style>${' '.repeat(14_000)}</style>Rich`), 'Rich', true, []],
    [typed('text/plain', '\x1b$B%l%b%s\x1b(B'), 'レモン', false, []],
    [typed('text/html', '<meta charset=iso-2022-jp>\x1b$B%l%b%s\x1b(B'), 'レモン', true, []],
    [encoded('text/html; charset=utf-8', Buffer.from('<meta charset=koi8-r>\xe4\xc1', 'latin1')), 'Да', true, []],
  ];
  const { rest, all } = await read(...cases.map(([content]) => mail({}, content)));
  const { messages } = (await rest('GET', '/mail/INBOX/?fields=preview,attachments')).json;
  const numbers = ({ attachments }: any) => attachments.map((each: any) => each.part);
  for (const [index, [, text, hasHtml, attached]] of cases.entries()) {
    const [whole, listed] = [all[index], messages.find(({ uid }: any) => uid === index + 1)];
    expect
      .soft([whole.text, whole.html !== null, numbers(whole), listed.preview, numbers(listed)], `case ${index}`)
      .toEqual([text, hasHtml, attached, text.split('\r\n')[0], attached]);
  }
});

it('names the parts that have no usable file name', async () => {
  const inner = (subject: string, parameter = '') => typed(`message/rfc822${parameter}`, mail({ Subject: subject }));
  const parts = [inner(word('Re: Order 4/1')), inner(''), inner('a', '; name=Order'), encoded('image/jpeg', 'x')];
  const { rest, all } = await read(mail({}, multipart('mixed', plain('See'), ...parts)));
  const names = [];
  for (const { href, filename } of all[0].attachments)
    names.push([filename, (await rest('GET', href)).headers['content-disposition']]);
  expect(names).toEqual([
    ['Re Order 4 1.eml', 'attachment; filename="Re Order 4 1.eml"'],
    ['message.eml', 'attachment; filename="message.eml"'],
    ['Order', 'attachment; filename="Order.eml"'],
    [null, 'inline; filename="part-5.jpg"'],
  ]);
});

const stored = (encoding: string, body: string) =>
  typed('application/pdf', body, `Content-Transfer-Encoding: ${encoding}`);

it('gives the exact size of each of several attachments', async () => {
  const parts = [
    file('application/pdf', 'a.pdf', noise(50_000)),
    stored('base64', inBase64(noise(20_002), 60)),
    stored('quoted-printable', 'a=3Db=\r\n'.repeat(100)),
    file('application/pdf', 'b.pdf', noise(300_000)),
    stored('quoted-printable', 'a=3Db=\r\n'.repeat(10_000)),
  ];
  const { all } = await read(mail({}, multipart('mixed', plain('See'), ...parts)));
  expect(all[0].attachments.map(({ size }: any) => size)).toEqual([50_000, 20_002, 300, 300_000, 30_000]);
});

it('gives the right range of a large part that another follows', async () => {
  const content = noise(900_000);
  const uneven = [content.subarray(0, 300_000), content.subarray(300_000)].map((half) => inBase64(half)).join('\r\n');
  const parts = [stored('base64', uneven), file('application/pdf', 'b.pdf', noise(30_000))];
  const { rest } = await restOn('Dovecot', [mail({}, multipart('mixed', plain('See'), ...parts))]);
  const { headers, bytes } = await rest('GET', '/mail/INBOX/1/body/2', { headers: { range: 'bytes=-9' } });
  expect([headers['content-range'], bytes]).toEqual(['bytes 899991-899999/900000', content.subarray(-9)]);
});

it('keeps the NUL bytes of unencoded parts', async () => {
  const text = typed('text/plain; charset=utf-16le', 'H\0i\0', 'Content-Transfer-Encoding: binary');
  const large = 'SCAN\0\x01'.repeat(200_000);
  const { rest, all } = await read(mail({}, multipart('mixed', text, stored('binary', 'a\0b'), stored('8bit', large))));
  const get = async (path: string, headers = {}) => (await rest('GET', `/mail/INBOX/${path}`, { headers })).text;
  expect([all[0].text, await get('1/body/2'), await get('1/body/3', { range: 'bytes=-3' })]).toEqual([
    'Hi',
    'a\0b',
    'N\0\x01',
  ]);
  expect((await get('1/body/3')) === large).toBe(true);
  expect(JSON.parse(await get('?fields=preview')).messages[0].preview).toBe('Hi');
});

it('says how to unsubscribe', async () => {
  const post = { 'List-Unsubscribe-Post': 'List-Unsubscribe=One-Click' };
  const { all } = await read(
    mail({ 'List-Unsubscribe': '<mailto:a@x.example>, <javascript:x()>,\r\n <https://x.example/a,\r\n b>', ...post }),
    mail({ 'List-Unsubscribe': word('<http://x.example/>'), ...post }),
    mail({ 'List-Unsubscribe': 'https://x.example/' }),
    mail(),
  );
  expect(all.map(({ unsubscribe }) => unsubscribe)).toEqual([
    { urls: ['mailto:a@x.example', 'https://x.example/a,b'], oneClick: true },
    { urls: ['http://x.example/'], oneClick: false },
    { urls: ['https://x.example/'], oneClick: false },
    null,
  ]);
});

it('reads bounces, but not one that is only attached', async () => {
  const status = [
    'Reporting-MTA: dns; x.example\r\n',
    'Final-Recipient: rfc822; <bo@x.example>\r\nAction: Failed\r\nStatus: 5.1.1 (unknown)',
    'Diagnostic-Code: smtp; 550 No such\r\n user\r\n',
    'Final-Recipient: utf-8; z\\x{F6}e@x.example\r\nAction: delayed\r\nStatus: 4.4.1\r\n',
  ].join('\r\n');
  const bounce = (type: string) =>
    mail(
      {},
      multipart(
        'report; report-type=delivery-status',
        plain('Sorry'),
        typed('message/delivery-status', status),
        typed(type, mail({ 'Message-ID': '<41@x.example>' })),
      ),
    );
  const { all } = await read(
    bounce('message/rfc822'),
    bounce('text/rfc822-headers'),
    mail({ 'X-Failed-Recipients': 'bo@x.example' }),
    mail({}, multipart('mixed', plain('See'), typed('message/rfc822', bounce('message/rfc822')))),
  );
  const failed = { address: 'bo@x.example', action: 'failed', status: null, diagnostic: null };
  const recipients = [
    { ...failed, status: '5.1.1', diagnostic: '550 No such user' },
    { address: 'zöe@x.example', action: 'delayed', status: '4.4.1', diagnostic: null },
  ];
  const full = { originalMessageId: '<41@x.example>', recipients };
  expect(all.map(({ report }) => report)).toEqual([
    full,
    full,
    { originalMessageId: null, recipients: [failed] },
    null,
  ]);
});
