import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { GatewayError } from '../../src/common/errors.js';
import { replaceUrls } from '../../src/mime/html/references.js';
import { toSevenBit } from '../../src/mime/seven-bit.js';
import { bytesOf, cut, type Target } from './mutate.js';
import { streamOf } from './smtp.js';

const converted = (chunks: Buffer[]) =>
  buffer(toSevenBit(streamOf(chunks))).then(
    (bytes) => bytes.toString('latin1'),
    (error) => (error instanceof GatewayError ? 'refused' : Promise.reject(error)),
  );

const sevenBit: Target = {
  seeds: [
    'Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\n\xe9 \r\n--b\r\nContent-Type: message/rfc822\r\n\r\nA: b\r\n\r\n\xff\r\n--b--\r\n',
  ],
  tokens: ['\r\n', '--b', '--', '\xe9', '=', ' ', 'Content-Transfer-Encoding: base64\r\n'],
  read: (input) => converted([bytesOf(input)]),
  async check(input, random) {
    const whole = await converted([bytesOf(input)]);
    assert.doesNotMatch(whole, /[\x80-\xff]/);
    assert.equal(await converted(cut(input, random)), whole);
  },
};

const htmlUrls: Target = {
  seeds: [
    '<style>p{background:url("/a")}</style><img src=/a style="background:url(&quot;/a&quot;)"><a href="/b">c</a>',
  ],
  tokens: [...'<>"\'()\\= ', 'url(', '<style>', ' src=', '&quot;'],
  read: (input) => replaceUrls(input, () => 'cid:a'),
  check(input) {
    assert.equal(
      replaceUrls(input, () => undefined),
      input,
    );
  },
};

export const SENDING_TARGETS = { 'conversion to 7 bits': sevenBit, 'URLs in outgoing HTML': htmlUrls };
