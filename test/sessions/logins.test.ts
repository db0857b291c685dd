import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { listen } from '../support/events.js';
import { startGateway } from '../support/gateway.js';
import { literal, message, newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { freePort, tempDirectory } from '../support/processes.js';
import { sharedSubmission } from '../support/submission.js';
import { startWiretap } from '../support/tcp.js';

const base64 = (text: string) => Buffer.from(text).toString('base64');
const body = { to: 'you@example.com', subject: 'Hello' };
const directory = tempDirectory('logins');
afterAll(() => rmSync(directory, { recursive: true }));

const userOfToken = new Map<string, string>();
const askedAbout: string[] = [];
const tokenPort = await freePort();
const tokenEndpoint = createServer((request, response) => {
  const token = request.url?.slice(1) ?? '';
  const email = userOfToken.get(token);
  askedAbout.push(token);
  response.writeHead(email ? 200 : 401, { 'content-type': 'application/json' }).end(JSON.stringify({ email }));
});
beforeAll(() => once(tokenEndpoint.listen(tokenPort, '127.0.0.1'), 'listening'));
afterAll(() => void tokenEndpoint.close().closeAllConnections());

function tokenFor(user: string): string {
  // As long as Microsoft's, which fit on no AUTH line.
  const token = randomUUID().padEnd(1500, 'x');
  userOfToken.set(token, user);
  return token;
}

const PASSWORDS = ['пароль', '密码 "x" \\ {3}', 'pä🍋ss:wörd', 'cafe\u0301'];
writeFileSync(
  join(directory, 'oauth2'),
  `tokeninfo_url = http://127.0.0.1:${tokenPort}/\nusername_attribute = email\n`,
);
writeFileSync(
  join(directory, 'passwords'),
  PASSWORDS.map((password, index) => `user${index}@example.com:{PLAIN.b64}${base64(password)}\n`).join(''),
);

const settings = (mechanisms: string) => `auth_mechanisms = ${mechanisms}
passdb {
  driver = oauth2
  mechanisms = xoauth2 oauthbearer
  args = ${join(directory, 'oauth2')}
  default_fields = nodelay=y
}
passdb {
  driver = passwd-file
  mechanisms = plain login
  args = ${join(directory, 'passwords')}
}`;

describe.each([
  ['XOAUTH2', (user: string, token: string) => `user=${user}\x01auth=Bearer ${token}\x01\x01`, 'plain'],
  ['OAUTHBEARER', (user: string, token: string) => `n,a=${user},\x01auth=Bearer ${token}\x01\x01`, 'login'],
])('a server with %s', (mechanism, firstMessage, forPasswords) => {
  const site = sharedSubmission(settings(`${mechanism} ${forPasswords}`));

  async function setUp(options = {}) {
    const gateway = await startGateway({ ...site.options, ...options });
    const user = `${newUser()}@example.com`;
    const logIn = (accessToken: string) => gateway.request('POST', '/session', { body: { user, accessToken } });
    return { gateway, user, logIn };
  }

  it('reads and sends with a token, which no log shows', async () => {
    const { gateway, user, logIn } = await setUp();
    const token = tokenFor(user);
    const { cookie } = await logIn(token);
    expect((await gateway.request('POST', '/outbox', { cookie, body })).json.copy).toBe('/mail/Sent/1');
    expect([site.sink.from(user).length, gateway.log.join().includes(token.slice(0, 36))]).toEqual([1, false]);
  });

  it.each([
    ['/lemonade', 'a AUTHENTICATE'],
    ['/lemonade/smtp', 'EHLO me\r\nAUTH'],
  ])('keeps the token of a login in %s for REST', async (path, command) => {
    const { gateway, user } = await setUp();
    const tunnel = gateway.tunnel(undefined, path);
    expect((await tunnel(`${command} ${mechanism}\r\n`)).status).toBe(202);
    expect((await tunnel(`${base64(firstMessage(user, tokenFor(user)))}\r\n`)).status).toBe(200);
    expect((await gateway.request('GET', '/mail/', { cookie: tunnel.cookie })).status).toBe(200);
  });

  it('is 401 for a bad token, after one try', async () => {
    const token = randomUUID();
    const { json } = await (await setUp()).logIn(token);
    expect([json.code, askedAbout.filter((each) => each === token).length]).toEqual(['login_failed', 1]);
  });

  it('keeps a session whose token has expired, until any node is given a fresh one', async () => {
    const wiretap = await startWiretap(site.imapsPort);
    const shared = { ...onRedis(), imap: wiretap.imap };
    const [{ gateway, user, logIn }, other] = [await setUp(shared), (await setUp(shared)).gateway];
    const old = tokenFor(user);
    const { cookie } = await logIn(old);
    const tunnel = gateway.tunnel(cookie);
    await tunnel('a SELECT INBOX\r\n');
    userOfToken.delete(old);
    expect((await gateway.request('POST', '/outbox', { cookie, body })).json.code).toBe('token_refused');

    await wiretap.cutAll();
    const codeOfListing = async () => (await gateway.request('GET', '/mail/', { cookie })).json.code;
    await expect.poll(codeOfListing).toBe('token_refused');
    const asked = askedAbout.length;
    expect([await codeOfListing(), (await tunnel('b NOOP\r\n')).status, askedAbout.length]).toEqual([
      'token_refused',
      401,
      asked,
    ]);

    const renew = (accessToken: string) => other.request('PATCH', '/session', { cookie, body: { accessToken } });
    expect([(await renew(tokenFor(newUser()))).status, (await renew(tokenFor(user))).status]).toEqual([401, 204]);
    expect((await gateway.request('POST', '/outbox', { cookie, body })).status).toBe(201);
    expect(await tunnel('c CHECK\r\n')).toMatchObject({ status: 200, text: expect.stringContaining('c OK') });
  });

  it('moves an open listener to a renewed token, without waiting for a poll', async () => {
    const wiretap = await startWiretap(site.imapsPort);
    const { gateway, user, logIn } = await setUp({ imap: wiretap.imap, pollInterval: '10min' });
    const old = tokenFor(user);
    const { cookie } = await logIn(old);
    const listener = await listen(`${gateway.url}/events`, { cookie });
    expect(await listener.next()).toEqual(['ready']);
    await gateway.request('PATCH', '/session', { cookie, body: { accessToken: tokenFor(user) } });
    userOfToken.delete(old);
    await wiretap.cutAll();
    const elsewhere = await logIn(tokenFor(user));
    await gateway.request('PUT', '/mail/INBOX/', { cookie: elsewhere.cookie, body: Buffer.from(message('Renewed')) });
    expect(await listener.next()).toEqual(['added INBOX 1 Renewed']);
  });

  it.each([...PASSWORDS.entries()])('takes password %i, %s, by every way in', async (index, password) => {
    const { gateway } = await setUp();
    const user = `user${index}@example.com`;
    const tunnel = gateway.tunnel();
    async function logInInside() {
      if (forPasswords === 'plain') return tunnel(`a LOGIN ${user} ${literal(password)}\r\n`);
      await tunnel(`a AUTHENTICATE LOGIN ${base64(user)}\r\n`);
      return tunnel(base64(password));
    }
    const answers = [
      await gateway.as(user, password)('POST', '/outbox', { body }),
      await gateway.request('POST', '/session', { body: { user, password } }),
      await logInInside(),
      await gateway.request('POST', '/outbox', { cookie: tunnel.cookie, body }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([201, 201, 200, 201]);
  });
});
