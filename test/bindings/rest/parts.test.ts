import sharp from 'sharp';
import { describe, expect, it } from 'vitest';
import { sha256 } from '../../support/mail.js';
import { encoded, file, html, inBase64, mail, multipart, noise, part, plain } from '../../support/mime.js';
import { AS_JSON, restOn, SERVERS } from '../../support/servers.js';

const PART = '/mail/INBOX/1/body/2';
const attaching = (...parts: string[]) => [mail({}, multipart('mixed', plain('See attached.'), ...parts))];
const stored = (encoding: string, body: string) =>
  part(['Content-Type: application/pdf', `Content-Transfer-Encoding: ${encoding}`], body);

const LARGE = noise(1_500_001);
const LINES = Buffer.from(inBase64(LARGE));
const escaped = (bytes: Buffer) =>
  bytes
    .toString('hex')
    .toUpperCase()
    .replace(/../g, '=$&')
    .replace(/.{75}(?=.)/g, '$&=\r\n');

// Name, the part as it is stored, its content, and whether a server with and without BINARY can spare the rest of it.
const FORMS: [string, string, Buffer, [boolean, boolean]][] = [
  ['small base64', stored('base64', inBase64(noise(5000))), noise(5000), [true, true]],
  ['base64', stored('base64', `${inBase64(LARGE)}\r\n`), LARGE, [true, true]],
  ['base64 in lines of 60', stored('BASE64', inBase64(LARGE, 60)), LARGE, [true, true]],
  [
    'base64 with a short line',
    stored('base64', [LARGE.subarray(0, 900_000), LARGE.subarray(900_000)].map((half) => inBase64(half)).join('\r\n')),
    LARGE,
    [true, false],
  ],
  [
    'base64 padded in the middle',
    stored('base64', [LARGE.subarray(0, 900_001), LARGE.subarray(900_001)].map((half) => inBase64(half)).join('\r\n')),
    LARGE,
    [false, false],
  ],
  [
    'quoted-printable',
    stored('quoted-printable', escaped(LARGE.subarray(0, 500_000))),
    LARGE.subarray(0, 500_000),
    [true, false],
  ],
  ['7bit', stored('7bit', LINES.toString()), LINES, [true, true]],
];

describe.each(SERVERS)('a part on %s', (server) => {
  it.each(FORMS)('in %s comes decoded, whole and by range', async (_, form, content, [withBinary, without]) => {
    const { rest, bytesFor } = await restOn(server, attaching(form));
    const size = content.length;
    expect(sha256((await rest('GET', PART)).bytes)).toBe(sha256(content));
    expect((await rest('HEAD', PART)).headers).toMatchObject({ 'content-length': `${size}`, 'accept-ranges': 'bytes' });

    const ranges = {
      '0-0': [0, 1],
      '58-3000': [58, 3001],
      '-7': [size - 7, size],
      '1-': [1, size],
      [`${size - 999}-${size + 5}`]: [size - 999, size],
    };
    for (const [range, [start, end]] of Object.entries(ranges)) {
      const { status, headers, bytes } = await rest('GET', PART, { headers: { range: `bytes=${range}` } });
      expect([status, headers['content-range'], sha256(bytes)]).toEqual([
        206,
        `bytes ${start}-${end - 1}/${size}`,
        sha256(content.subarray(start, end)),
      ]);
    }
    if (['Dovecot', 'Cyrus'].includes(server) ? withBinary : without) {
      expect(await bytesFor(() => rest('GET', PART, { headers: { range: 'bytes=-100' } }))).toBeLessThan(100_000);
    }
  });

  it('that is a message in base64 has one size and the same bytes, whole and by range', async () => {
    const inner = Buffer.from(mail({}, stored('7bit', LINES.toString())));
    const { rest } = await restOn(server, [
      mail({}, multipart('mixed', plain('See'), encoded('message/rfc822', inner))),
    ]);
    const url = '/mail/INBOX/1/body/2';
    const [head, range] = [await rest('HEAD', url), await rest('GET', url, { headers: { range: 'bytes=-50' } })];
    expect([Number(head.headers['content-length']), range.text]).toEqual([inner.length, inner.toString().slice(-50)]);
  });

  it('comes as far as it goes when its base64 is cut short', async () => {
    const { rest } = await restOn(server, attaching(stored('base64', `${inBase64(LARGE.subarray(0, 1_200_000))}A`)));
    expect((await rest('GET', '/mail/INBOX/1', AS_JSON)).json.attachments).toMatchObject([{ size: 1_200_000 }]);
    expect((await rest('GET', PART, { headers: { range: 'bytes=-3' } })).bytes).toEqual(
      LARGE.subarray(1_199_997, 1_200_000),
    );
  });

  it('obeys If-None-Match and If-Range, and refuses a range beyond its end', async () => {
    const { rest } = await restOn(
      server,
      attaching(file('text/csv', 'a.csv', '0123456789'), file('text/csv', 'empty.csv', '')),
    );
    const { etag } = (await rest('GET', PART)).headers;
    const answers: [object, number, string?][] = [
      [{ 'if-none-match': etag }, 304, ''],
      [{ range: 'bytes=2-3', 'if-range': etag }, 206, '23'],
      [{ range: 'bytes=2-3', 'if-range': '"stale"' }, 200, '0123456789'],
      [{ range: 'bytes=0-1,4-5' }, 200, '0123456789'],
      [{ range: 'bytes=-99' }, 206, '0123456789'],
    ];
    for (const [headers, status, text] of answers)
      expect(await rest('GET', PART, { headers: { ...headers } })).toMatchObject({ status, text });
    expect(await rest('GET', PART, { headers: { range: 'bytes=10-' } })).toMatchObject({
      status: 416,
      headers: { 'content-range': 'bytes */10' },
    });
    expect(await rest('GET', '/mail/INBOX/1/body/3', { headers: { 'if-none-match': etag } })).toMatchObject({
      status: 200,
      text: '',
    });
  });

  it('has its file name in any script, in an ASCII header', async () => {
    const named = (parameters: string) =>
      encoded('application/pdf', 'x', `Content-Disposition: attachment; ${parameters}`);
    const names = [
      [
        'filename="=?gb2312?B?sai45igxKS5wZGY=?="',
        '报告(1).pdf',
        `filename="__(1).pdf"; filename*=UTF-8''%E6%8A%A5%E5%91%8A%281%29.pdf`,
      ],
      ["filename*=iso-8859-1'fr'%E9t%E9.pdf", 'été.pdf', `filename="_t_.pdf"; filename*=UTF-8''%C3%A9t%C3%A9.pdf`],
      [
        "filename*0*=utf-8''%F0%9F;\r\n filename*1*=%8D%8B;\r\n filename*2=.pdf",
        '🍋.pdf',
        `filename="_.pdf"; filename*=UTF-8''%F0%9F%8D%8B.pdf`,
      ],
      ['filename=two words (1).pdf', 'two words (1).pdf', 'filename="two words (1).pdf"'],
      ["filename*=utf-8''..%2Fa%0D%0AX%3A%20y", '../a\r\nX: y', 'filename=".._a__X: y"'],
    ];
    const { rest } = await restOn(server, attaching(...names.map(([parameters]) => named(parameters))));
    const { attachments } = (await rest('GET', '/mail/INBOX/1', AS_JSON)).json;
    for (const [index, [, name, header]] of names.entries()) {
      const { headers } = await rest('GET', attachments[index].href);
      expect
        .soft([attachments[index].filename, headers['content-type'], headers['content-disposition']])
        .toEqual([name, 'application/pdf', `attachment; ${header}`]);
    }
  });

  it('is numbered through attached messages', async () => {
    const attached = (content: string) => part(['Content-Type: message/rfc822'], mail({}, content));
    const inner = [file('application/pdf', 'a.pdf', 'PDF'), multipart('alternative', plain('Plain'), html('HTML'))];
    const { rest } = await restOn(server, attaching(...inner.map(attached)));
    const texts = { '2': mail({}, inner[0]), '2/1': 'PDF', '3/1': 'Plain', '3.2': 'HTML' };
    for (const [path, text] of Object.entries(texts))
      expect.soft((await rest('GET', `/mail/INBOX/1/body/${path}`)).text).toBe(text);
    expect((await rest('GET', '/mail/INBOX/1/body/3/1/1')).json.code).toBe('part_not_found');
  });

  it('is converted to another image type and size, or to plain text in UTF-8', async () => {
    const { rest } = await restOn(
      server,
      attaching(
        file('application/octet-stream', 'lemon.png', await picture(80, 40)),
        encoded('text/csv; charset=Shift_JIS', Buffer.from('82a082a2', 'hex')),
        html('<h1>Tea</h1><a href="https://example.com/">now</a><script>x()</script>'),
      ),
    );
    for (const [target, facts] of Object.entries({
      'gif?width=20': { format: 'gif', width: 20, height: 10 },
      'JPG?width=60&height=10': { format: 'jpeg', width: 20, height: 10 },
      'webp?width=500': { format: 'webp', width: 80 },
    })) {
      const { bytes, headers } = await rest('GET', `${PART}/convert/image/${target}`);
      expect(await sharp(bytes).metadata()).toMatchObject(facts);
      expect(headers).toMatchObject({
        'content-type': `image/${facts.format}`,
        'content-disposition': `inline; filename="lemon.${facts.format}"`,
      });
    }
    const asText = (number: number) => rest('GET', `/mail/INBOX/1/body/${number}/convert/text/plain`);
    expect(await asText(3)).toMatchObject({ text: 'あい', headers: { 'content-type': 'text/plain; charset=utf-8' } });
    expect((await asText(4)).text).toBe('Tea\n\nnow [https://example.com/]');
  });
});

it('samples a part once for all its ranges, and takes no other part for it', async () => {
  const contents = [LARGE, LARGE.subarray(1)];
  // Both have the same stored size, and differ in their decoded size.
  const { rest, bytesFor } = await restOn(
    'Dovecot',
    contents.flatMap((content) => attaching(stored('base64', inBase64(content).padEnd(LINES.length, '\r\n')))),
  );
  for (const [index, content] of contents.entries()) {
    async function readEnd() {
      const { bytes } = await rest('GET', `/mail/INBOX/${index + 1}/body/2`, { headers: { range: 'bytes=-9' } });
      expect(bytes).toEqual(content.subarray(-9));
    }
    expect(await bytesFor(readEnd)).toBeGreaterThan(60_000);
    expect(await bytesFor(readEnd)).toBeLessThan(10_000);
  }
});

function picture(width: number, height: number): Promise<Buffer> {
  return sharp({ create: { width, height, channels: 3, background: 'gold' } })
    .png()
    .toBuffer();
}

describe('a conversion', () => {
  const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>';

  it.each([
    ['a PDF', 'application/pdf', async () => '%PDF', 'image/png', 415],
    ['a PDF', 'application/pdf', async () => '%PDF', 'text/plain', 415],
    ['text', 'text/plain', async () => 'x', 'text/html', 415],
    ['an image', 'image/png', () => picture(9, 9), 'image/svg+xml', 415],
    ['SVG that calls itself PNG', 'image/png', async () => SVG, 'image/png', 415],
    ['a broken image', 'image/png', async () => (await picture(9, 9)).subarray(0, 40), 'image/gif', 415],
    ['an image of too many pixels', 'image/png', () => picture(101, 100), 'image/gif', 413, 'max-image-pixels'],
    ['too large a part', 'text/plain', async () => noise(2 ** 21), 'text/plain', 413, 'max-convert-input'],
  ])('of %s (%s) is refused: %#', async (_, type, content, target, status, limit?: string) => {
    const { rest } = await restOn('Dovecot', attaching(encoded(type, await content())), {
      maxImagePixels: 10_000,
      maxConvertInput: '1MiB',
    });
    const { json } = await rest('GET', `${PART}/convert/${target}`);
    expect([json.status, json.limit]).toEqual([status, limit]);
  });

  it('turns a photo upright and drops its metadata, for many requests at once', async () => {
    const photo = await sharp(await picture(40, 20))
      .withMetadata({ orientation: 6 })
      .jpeg()
      .toBuffer();
    const { rest } = await restOn('Dovecot', attaching(multipart('mixed', encoded('image/jpeg', photo))));
    const answers = await Promise.all(Array.from({ length: 8 }, () => rest('GET', `${PART}/1/convert/image/jpeg`)));
    for (const { bytes } of answers) {
      const { width, height, exif } = await sharp(bytes).metadata();
      expect([width, height, exif]).toEqual([20, 40, undefined]);
    }
  });
});
