import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { Parser } from 'htmlparser2';
import { GatewayError } from '../../src/common/errors.js';
import { parseAddresses } from '../../src/mime/addresses.js';
import { Base64Decoder } from '../../src/mime/base64.js';
import { decodeCharset } from '../../src/mime/charset.js';
import { parseContentField } from '../../src/mime/content-field.js';
import { formatIso, parseDate, toIsoTime } from '../../src/mime/dates.js';
import { unwrapFlowed } from '../../src/mime/flowed.js';
import { decodeHeaderText } from '../../src/mime/header-text.js';
import { decodeHeaders, messageIdsIn } from '../../src/mime/headers.js';
import { sanitize } from '../../src/mime/html/sanitize.js';
import { htmlToText } from '../../src/mime/html/to-text.js';
import { hasBareLineFeeds, withCrlf } from '../../src/mime/line-ends.js';
import { addressesFrom } from '../../src/mime/mailbox-address.js';
import { QuotedPrintableDecoder } from '../../src/mime/quoted-printable.js';
import { baseSubject } from '../../src/mime/subject.js';
import { decodeTransfer } from '../../src/mime/transfer-encoding.js';
import { bytesOf, cut, REFUSED, type Target, textOf, unless } from './mutate.js';
import { streamOf } from './smtp.js';

const TOKENS = [...' a"\\()<>[]@,:;=*\'.', 'a ', '=?', '=?a', '=?a?q?', '=?x?q?a?=', '?=', '\r\n ', '""', '\xff'];

const headers: Target = {
  seeds: [
    'Subject: Re: [a] =?utf-8?B?w6k=?=\r\n =?iso-8859-1*en?q?=E9_a?= (fwd)\r\nReferences: <a@b> <c@d>\r\n',
    'text/plain (c); name*0*=utf-8\'en\'%41; name*1="b\\"" x=two words (c)',
  ],
  tokens: [...TOKENS, 'a:\n', 'a*1=b;', '=?a?q??==?b?q??='],
  corpus: 'messages',
  read: (input) => [decodeHeaders(input), messageIdsIn(input), parseContentField(input), baseSubject(input)],
  check(input) {
    const text = textOf(input).replace(/^\ufeff/, '');
    // An ISO 2022 escape overrules the label.
    if (text.includes('\x1b$')) return;
    assert.equal(decodeHeaderText(`=?utf-8?b?${Buffer.from(text).toString('base64')}?=`), text);
  },
};

const ADDRESSES = ['"A, b" <a@b.c> (c), g: =?utf-8?q?x?= <@r:d@[1.2.3.4]>;', 'Bo bo@\xc3\xa9.example', '"a b"@c'];
const addresses: Target = { seeds: ADDRESSES, tokens: [...TOKENS, 'a@b,', '<>', '<"'], read: parseAddresses };

const recipientsIn = (input: string) => unless([GatewayError], () => addressesFrom(textOf(input), 'to'));
const recipients: Target = {
  seeds: ['"A, b" <a@b.c> (c), g: mailto:d@[1.2.3.4];', 'Bo <bo@\xc3\xa9.example>', '"a b"@c'],
  tokens: addresses.tokens,
  read: recipientsIn,
  check(input) {
    const all = recipientsIn(input);
    if (all !== REFUSED) for (const { address } of all) assert.doesNotMatch(address, /[\p{Cc}<>]/u);
  },
};

const dates: Target = {
  seeds: ['Tue, 02 Jul 2024 23:00:59 -0230', ' 1-Jan-1999 00:00:00 GMT', '2024-02-29T10:00Z', 'Jul 2 1:00 EST 2024'],
  tokens: [...'0129 :+-(', 'pm', 'Feb'],
  read: toIsoTime,
  check(input) {
    const date = parseDate(input);
    assert.equal(toIsoTime(input), date && formatIso(date));
  },
};

const CHARSETS =
  'utf-8 utf-7 utf-16 utf-32 iso-2022-jp iso-2022-kr hz-gb-2312 gb18030 shift_jis big5 euc-kr cesu8 koi8-r'.split(' ');
const charsets: Target = {
  seeds: [...CHARSETS, '\x1b$B$"\x1b(B +AOk- \x81\x30\x81\x30', '> a \r\n> b\r\n-- \r\n'],
  tokens: [
    '_',
    '-',
    '+',
    '>',
    ' \r\n',
    '\x1b$B',
    '\x1b$(D',
    '\x1bN',
    '\x0e',
    '~{',
    '~}',
    '\x81',
    'internal',
    'dbcs',
    'sbcs',
  ],
  read: (input) => [
    CHARSETS.map((charset) => decodeCharset(bytesOf(input), charset)),
    decodeCharset(bytesOf('a\xe9'), input),
    unwrapFlowed(input, true),
  ],
};

const transferEncodings: Target = {
  seeds: ['aGVs\r\nbG8h\r\naGk=\r\naGk\r\n', 'a=3Db=\r\nc \t\r\nd= \n=e9=', 'Content-Transfer-Encoding: binary\n'],
  tokens: [...'= \t\r\nA-_\xc1', '\r\n', '=\r\n', '=4', 'A='],
  read: (input) => [
    ['base64', 'quoted-printable'].map((encoding) => decodeTransfer(bytesOf(input), encoding)),
    hasBareLineFeeds(bytesOf(input)),
  ],
  async check(input, random) {
    // Blanks beyond any lawful line are passed on, and not held to see what follows.
    if (/[ \t]{1000}/.test(input)) return;
    for (const Decoder of [Base64Decoder, QuotedPrintableDecoder]) {
      const decode = (chunks: Buffer[], decoder = new Decoder()) =>
        Buffer.concat([...chunks.map((chunk) => decoder.write(chunk)), decoder.end()]);
      assert.deepEqual(decode(cut(input, random)), decode([bytesOf(input)]), Decoder.name);
    }
    const base64 = bytesOf(input).toString('base64').replace(/.{76}/g, '$&\r\n');
    assert.deepEqual(decodeTransfer(bytesOf(base64), 'base64'), bytesOf(input));
    assert.deepEqual(await buffer(withCrlf(streamOf(cut(input, random)))), bytesOf(input.replace(/\r?\n/g, '\r\n')));
  },
};

const safeHtml = (input: string) => sanitize(textOf(input), { partUrls: new Map(), allowsRemote: false }).html;
const html: Target = {
  seeds: [
    '<body bgcolor=red><p style="color:rgb(1,2,3)">a &amp; <a href="https://a/">b</a><img src=//a onerror=x>',
    '<ol start=3><li><pre>a\n</pre></ol><svg><title>t</title></svg><script>x</script><!-- c -->',
  ],
  tokens: [
    ...'<>&"\' a;(:\n\\',
    ...'<b> </b> </p> <br> <li> <svg> <math> <title> <textarea> <!-- /* a:b; &#1 <blockquote> <![CDATA['.split(' '),
    ...['<a href=x>a', 'a=b ', 'a{', '<svg/>', '<b/>'],
  ],
  read: (input) => [safeHtml(input), htmlToText(textOf(input))],
  check(input) {
    new Parser({
      onopentag(name, { href = 'tel:', src = 'data:image/', ...others }) {
        assert.doesNotMatch(name, /^(?:script|style|svg|math|iframe|object|form|base|meta|link)$/);
        assert.match(`${href.slice(0, 7)} ${src}`, /^(?:(?:https?|mailto|tel):|#mail-).* data:image\//is);
        assert.doesNotMatch(others.style ?? '', /url\(/i);
        assert(!Object.keys(others).some((attribute) => attribute.startsWith('on')));
      },
    }).end(safeHtml(input));
  },
};

const bothForms = (input: string) =>
  [false, true].map(
    (isDocument) =>
      sanitize(
        `<style>${textOf(input)}</style><p class=a id=b style="${textOf(input).replaceAll('"', '&quot;')}"><b>c`,
        {
          partUrls: new Map(),
          allowsRemote: false,
          isDocument,
        },
      ).html,
  );
const css: Target = {
  seeds: [
    '@import "//a";@media (min-width:1px){p.a>b:not(#c),[id^="b"]{background:red url(//a);position:fixed}}',
    'color:rgb(1,2,3)!important;font:1px/2 "a\\3c/style>";background:image-set("//a" 1x);--a:url(//a);width:var(--a)',
  ],
  tokens: [...'{}()[];:,"\'\\<>@!* ', '/*', '*/', 'url(', '\\75rl(', 'calc(', ':is(', '@media{', 'p{', 'a:b;', '<!--'],
  read: bothForms,
  check(input) {
    for (const output of bothForms(input)) {
      const sheet = /^<style>([^<]*)<\/style><html/.exec(output)?.[1];
      assert.equal(sheet !== undefined, output.includes('<style'));
      const styles = [...(sheet ?? '').matchAll(/\{([^{}]*)\}/g), ...output.matchAll(/<[^<>]* style="([^"]*)"/g)];
      for (const [, style] of styles) assert.doesNotMatch(style, /(?:url|var|image-set)\(|\\|(?:^|;)position:/i);
      assert.doesNotMatch(sheet ?? '', /@(?!media )[^']*$|url\(/i);
    }
  },
};

export const MIME_TARGETS = { css, headers, addresses, recipients, dates, charsets, transferEncodings, html };
