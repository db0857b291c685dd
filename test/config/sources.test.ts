import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { SERVE } from '../../src/config/settings.js';
import { loadSettings } from '../../src/config/sources.js';
import { tempDirectory } from '../support/temp-directory.js';

const load = (args: string, variables = {}) => loadSettings(SERVE, args.split(' ').filter(Boolean), variables);

function configFile(content: string | Buffer): string {
  const directory = tempDirectory('config');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'config.json'), content);
  return join(directory, 'config.json');
}

it('has the documented defaults', () => {
  expect(load('')).toMatchObject({
    host: '127.0.0.1',
    port: 8143,
    demo: false,
    logLevel: 'info',
    origins: [],
    connect: [],
    trustProxy: [],
    maxCommandLine: 2 ** 20,
    maxBeforeLogin: 65_536,
    maxResponseLine: 2 ** 26,
    maxLiteral: 2 ** 31,
    maxJsonBody: 2 ** 20,
    maxNesting: 200,
    maxPendingLogins: 100,
    loginTimeout: 60_000,
    maxAccountConnections: 4,
    maxUserFailures: 10,
    maxAddressFailures: 100,
    connectionIdleTimeout: 1_800_000,
    sessionIdleTimeout: 86_400_000,
  });
});

it('prefers a flag to a variable, and a variable to the file', () => {
  const file = configFile(JSON.stringify({ port: 1, 'log-level': 'warn', maxSessions: 3, secret: ['a,b', 'c'] }));
  const variables = {
    LEMONADE_CONFIG: file,
    LEMONADE_PORT: '2',
    LEMONADE_LOG_LEVEL: 'ERROR ',
    LEMONADE_MAX_SESSIONS: '',
  };
  expect(load('--port=9', variables)).toMatchObject({
    port: 9,
    logLevel: 'error',
    maxSessions: 3,
    secret: ['a,b', 'c'],
  });
});

it.each([
  ['a byte-order mark and CRLF', Buffer.from('\uFEFF{\r\n"port": "7"\r\n}\r\n')],
  ['UTF-16', Buffer.from('\uFEFF{"port": 7}', 'utf16le')],
])('reads a file saved with %s', (_, content) => {
  expect(load(`--config ${configFile(content)}`).port).toBe(7);
});

it.each([
  ['--imap IMAPS://Mail.Example.com/', { imap: { host: 'mail.example.com', port: 993, security: 'tls' } }],
  ['--imap imap://mail.example.com', { imap: { port: 143, security: 'starttls' } }],
  ['--imap imap+plain://[::1]:1143', { imap: { host: '::1', port: 1143, security: 'none' } }],
  [
    '--max-literal 1.5mb --command-timeout 90 --login-timeout 2m',
    { maxLiteral: 1.5 * 2 ** 20, commandTimeout: 90_000, loginTimeout: 120_000 },
  ],
  [
    '--origins https://A.example:443/ --origins capacitor://localhost',
    { origins: ['https://a.example', 'capacitor://localhost'] },
  ],
  [
    '--demo --connect A.example:993,[::1]:143',
    {
      demo: true,
      connect: [
        { host: 'a.example', port: 993 },
        { host: '::1', port: 143 },
      ],
    },
  ],
])('reads %s', (args, expected) => {
  expect(load(args)).toMatchObject(expected);
});

it.each([
  ['--port 70000', /^--port must be a whole number from 0 to 65535, not "70000"/],
  ['--port', /^--port needs a value/],
  ['--secret --demo', /^--secret needs a value/],
  ['--prot 1', /^--prot is not a flag/],
  ['--logLevel info', /Did you mean --log-level/],
  ['--imap mail.example.com', /^--imap must be a URL such as imaps:/],
  ['--imap imap+plain://mail.example.com', /^--imap must be a loopback address/],
  ['--origins *', /^--origins must be a list of exact origins/],
  ['--trust-proxy true', /^--trust-proxy must be an IP address/],
  ['--connect mail.example.com', /^--connect must be a host and a port/],
  ['--ca /no/such/file', /^--ca names a file that cannot be read/],
  ['--session-idle-timeout 30d', /^--session-idle-timeout must be a time of up to 24 days/],
])('refuses %s, naming the flag', (args, message) => {
  expect(() => load(args)).toThrow(message);
});

it('names the variable or the key of the file that is wrong', () => {
  expect(() => load('', { LEMONADE_DEMO: 'perhaps' })).toThrow(/^LEMONADE_DEMO must be true or false/);
  expect(() => load(`--config ${configFile('{"prot": 1}')}`)).toThrow(/^"prot" in .*config.json is not a setting/);
});

it('repeats no password in an error', () => {
  for (const args of [
    '--imap imaps://me:hunter2@x',
    '--redis http://:hunter2@x',
    '--secret two hunter2',
    `--config ${configFile('{"secret": hunter2}')}`,
  ]) {
    expect(() => load(args)).toThrow(/^(?!.*hunter2)/s);
  }
});
