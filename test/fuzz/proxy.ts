import assert from 'node:assert/strict';
import { isExempt } from '../../src/bridge/proxy/choice.js';
import { outboundProxy } from '../../src/config/proxy-url.js';
import { bytesOf, type Target } from './mutate.js';

const GATEWAYS = ['https://mail.example.com', 'http://192.0.2.7:8143', 'http://[2001:db8::7]'].map(
  (url) => new URL(url),
);

const proxyUrl: Target = {
  seeds: ['http://ann:p%40ss@proxy.example.com:3128/', 'https://[::1]', 'proxy:8080'],
  tokens: [...':/@%#?[]\\', '://', '%3A'],
  read(input) {
    try {
      return outboundProxy.parse(input);
    } catch (error: any) {
      assert.match(error.message, /^must be a URL such as .*, or off$/);
    }
  },
  check(input) {
    const encoded = bytesOf(input).toString('hex').replace(/../g, '%$&');
    const { name, authorization }: any = outboundProxy.parse(`ann:${encoded}@proxy:1`);
    assert.deepEqual([name, authorization], ['http://proxy:1', `Basic ${bytesOf(`ann:${input}`).toString('base64')}`]);
  },
};

const noProxy: Target = {
  seeds: ['.example.org, *.example.net:443', '198.51.100.0/24 [2001:db8::1]:80,2001:db9::/32'],
  tokens: [...', .:*/[]', '/33', '/129', '::'],
  read: (input) => GATEWAYS.map((url) => isExempt(url, input)),
  check: (input) => assert.ok(GATEWAYS.every((url) => isExempt(url, `${input},${url.host}`))),
};

export const PROXY_TARGETS = { proxyUrl, noProxy };
