import { expect, it } from 'vitest';
import { chooseProxy } from '../../src/bridge/proxy/choice.js';
import { BRIDGE } from '../../src/config/settings.js';
import { loadSettings } from '../../src/config/sources.js';

function choose(gateway: string, variables: NodeJS.ProcessEnv, ...flags: string[]) {
  return chooseProxy(new URL(gateway), loadSettings(BRIDGE, flags, variables).proxy, variables, expect.fail);
}
const MAIL = 'https://mail.example.com';
const BOTH = { HTTPS_PROXY: 'secure:1', HTTP_PROXY: 'plain:1' };

it.each([
  ['proxy:3128', 'http://proxy:3128', undefined],
  [' HTTP://Proxy/ ', 'http://proxy:80', undefined],
  ['https://[::1]', 'https://[::1]:443', undefined],
  ['ann:pw@proxy:80', 'http://proxy:80', 'ann:pw'],
  ['http://corp%5Cann:p%40%3A%2F%23%C3%BC@proxy:1', 'http://proxy:1', 'corp\\ann:p@:/#ü'],
  ['http://ann@corp:100%ü@proxy:1', 'http://proxy:1', 'ann@corp:100%ü'],
  ['http://token@proxy:1', 'http://proxy:1', 'token:'],
])('reads --proxy %s', (value, name, credentials) => {
  const authorization = credentials && `Basic ${Buffer.from(credentials).toString('base64')}`;
  expect(choose(MAIL, {}, '--proxy', value)).toMatchObject({ name, authorization });
});

it.each([
  'socks5://ann:hunter2@proxy:1080',
  'http://hunter2:12/34@proxy:1',
  'http://ann:hunter2#@proxy:1',
  'http://a%3Ab:hunter2@proxy:1',
  'http://proxy/hunter2.pac',
  'ann:hunter2@proxy:99999',
  'proxy:0',
  'hunter2',
])('refuses %s without repeating it', (value) => {
  expect(() => choose(MAIL, {}, '--proxy', value)).toThrow(/^--proxy must be a URL(?!.*hunter2)/);
  const warnings: string[] = [];
  expect(chooseProxy(new URL(MAIL), undefined, { https_proxy: value }, (text) => warnings.push(text))).toBeUndefined();
  expect(warnings).toEqual([expect.stringMatching(/^https_proxy must be a URL(?!.*hunter2).*connects directly/)]);
});

it.each([
  [MAIL, BOTH, [], 'secure'],
  ['http://mail.example.com', BOTH, [], 'plain'],
  [MAIL, { HTTP_PROXY: 'plain:1' }, [], undefined],
  [MAIL, { ...BOTH, https_proxy: 'lower:1' }, [], 'lower'],
  [MAIL, { ...BOTH, https_proxy: ' ' }, [], 'secure'],
  [MAIL, { ...BOTH, no_proxy: 'other', NO_PROXY: '*' }, [], 'secure'],
  [MAIL, { HTTPS_PROXY: 'socks5://unused', no_proxy: '*' }, [], undefined],
  [MAIL, BOTH, ['--proxy', 'off'], undefined],
  [MAIL, BOTH, ['--proxy='], undefined],
  [MAIL, { ...BOTH, LEMONADE_PROXY: 'OFF' }, [], undefined],
  ['http://localhost', { ...BOTH, NO_PROXY: '*' }, ['--proxy', 'flag:1'], 'flag'],
])('chooses for %s with %j and %j', (gateway, variables, flags, host) => {
  expect(choose(gateway, variables, ...flags)?.host).toBe(host);
});

it('lets no variable send a gateway on this machine through a proxy', () => {
  const hosts = ['localhost', 'LOCALHOST.', 'a.localhost', '127.1.2.3', '[::1]', '[::ffff:127.0.0.1]', '0.0.0.0'];
  expect(hosts.filter((host) => choose(`http://${host}:8143`, BOTH) || choose(`https://${host}`, BOTH))).toEqual([]);
});

it.each([
  [MAIL, ['*', 'example.com', '.EXAMPLE.com.', '*.example.com:443', 'a, b mail.example.com'], true],
  [MAIL, ['ample.com', 'example.com:80', 'a.mail.example.com', ',', '.', '0.0.0.0/0'], false],
  ['http://192.0.2.7:8143', ['192.0.2.7', '192.0.2.7:8143', '192.0.2.0/24'], true],
  ['http://192.0.2.7:8143', ['2.7', '192.0.2.7:80', '192.0.2.8/29', '192.0.2.7/33', '192.0.2.1/', '::/0'], false],
  ['http://[2001:db8::7]', ['2001:db8:0::7', '[2001:db8::7]', '[2001:db8::7]:80', '2001:db8::/32'], true],
])('reads NO_PROXY for %s: %j', (gateway, lists, isDirect) => {
  expect(lists.filter((list) => !choose(gateway, { ...BOTH, NO_PROXY: list }) !== isDirect)).toEqual([]);
});
