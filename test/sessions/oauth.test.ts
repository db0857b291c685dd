import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, inject, it, onTestFinished, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { sharedBrowser } from '../support/browser.js';
import { listen } from '../support/events.js';
import { startFrailLink } from '../support/frail-link.js';
import { type GatewayOptions, startGateway, type TestGateway } from '../support/gateway.js';
import { beginRequest } from '../support/http.js';
import { accountWith, deliver, message, newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { sharedOAuthSite } from '../support/oauth.js';
import { startWebhookReceiver } from '../support/receivers.js';
import { startRedis } from '../support/redis.js';
import { startWiretap } from '../support/tcp.js';

const site = sharedOAuthSite();

const post = (node: TestGateway, user: string, refreshToken: string) =>
  node.request('POST', '/session', { body: { user, refreshToken } });
const inbox = (node: TestGateway, cookie?: string) => node.request('GET', '/mail/INBOX/', { cookie });

/** A node for each of `each`, on one Dovecot, and a user with a refresh token. */
async function setUp(...each: GatewayOptions[]) {
  const { provider } = site;
  const { user, direct } = await accountWith([], site.dovecot);
  const wiretap = await startWiretap(site.dovecot.imapsPort);
  const nodes = await Promise.all(each.map((more) => startGateway({ ...site.options, imap: wiretap.imap, ...more })));
  const refreshToken = await provider.refreshTokenFor(user);
  return {
    user,
    direct,
    wiretap,
    nodes,
    refreshToken,
    atProvider: provider.userOf(user),
    async logIn() {
      const { status, text, cookie } = await post(nodes[0], user, refreshToken);
      expect(status, text).toBe(201);
      return cookie as string;
    },
    /** The next request meets a refusal. */
    async invalidate() {
      await provider.revokeAccessTokens(user);
      await wiretap.cutAll();
    },
  };
}

function setFault(answer: (response: ServerResponse) => unknown) {
  site.provider.fault.answer = answer;
  const clear = () => void delete site.provider.fault.answer;
  onTestFinished(clear);
  return clear;
}

/** The gateways and the provider share this process's clock. */
function skip(milliseconds: number): void {
  const now = Date.now.bind(Date);
  const later = () => now() + milliseconds;
  vi.stubGlobal(
    'Date',
    new Proxy(Date, { get: (target, name) => (name === 'now' ? later : Reflect.get(target, name)) }),
  );
  onTestFinished(() => void vi.unstubAllGlobals());
}

function expectNoneLogged(nodes: TestGateway[], secrets: string[]): void {
  const log = nodes.flatMap((node) => node.log).join('');
  expect([secrets.length > 1, secrets.filter((secret) => log.includes(secret))]).toEqual([true, []]);
}

describe('a refresh token', () => {
  it('carries everything through an expiry at which the server ends all connections, on two nodes', async () => {
    const receiver = await startWebhookReceiver();
    onTestFinished(receiver.close);
    const redis = { ...onRedis(), pushTargets: receiver.origin };
    const { user, direct, wiretap, nodes, atProvider, logIn } = await setUp(redis, redis);
    const [a, b] = nodes;
    Object.assign(atProvider, { lifetime: 5, beforeAnswer: () => Object.assign(atProvider, { lifetime: 3600 }) });
    const cookie = await logIn();
    const expiry = sleep(5000);
    await deliver(direct, [message('Before')]);
    const listener = await listen(`${b.url}/events`, { cookie });
    expect((await listener.next())[0]).toMatch(/^ready/);
    const ticket = await a.request('POST', '/mail/INBOX/1/ticket', { cookie, body: { part: '1' } });
    expect(ticket.status, ticket.text).toBe(201);
    const tunnel = a.tunnel(cookie);
    expect((await tunnel('a NOOP\r\n')).text).toContain('a OK');
    const { json: made } = await a.request('POST', '/tokens', { cookie, body: { name: 'curl', scope: ['read'] } });
    const body = { webhook: { url: receiver.url } };
    const { secret } = (await a.request('POST', '/subscriptions', { cookie, body })).json;
    const pushedUids = () => [
      ...new Set(receiver.verified(secret).flatMap(({ events }) => events.map(({ uid }: any) => uid))),
    ];

    await expiry;
    await wiretap.cutAll();
    await deliver(direct, [message('After')]);
    const pages = await Promise.all([a, b, a, b].map((node) => inbox(node, cookie)));
    expect(pages.map(({ json }) => json.messages?.length ?? json.detail)).toEqual([2, 2, 2, 2]);
    expect(await listener.next()).toEqual([expect.stringMatching(/INBOX 2 After/)]);
    expect((await tunnel('b EXAMINE INBOX\r\n')).text).toContain('* 2 EXISTS');
    expect((await b.request('GET', ticket.json.url.slice(a.url.length))).text).toContain('Hello.');
    const mail = { from: `${user}@example.com`, to: ['bo@example.com'], subject: 'Late', text: 'Hi' };
    const sent = await b.request('POST', '/outbox?copy=false', { cookie, body: mail });
    expect(site.sink.from(mail.from), sent.text).toHaveLength(1);
    const smtp = await a.post(`MAIL FROM:<${mail.from}>\r\n`, { cookie }, '/lemonade/smtp');
    expect(smtp.text).toMatch(/^250 /m);
    await expect.poll(pushedUids).toEqual([2]);

    await a.request('DELETE', '/session', { cookie });
    await wiretap.cutAll();
    const headers = { authorization: `Bearer ${made.token}` };
    expect((await b.request('GET', '/mail/INBOX/', { headers })).json.messages).toHaveLength(2);
    await deliver(direct, [message('After the logout')]);
    await expect.poll(pushedUids).toEqual([2, 3]);
    expect(atProvider.refreshes).toBe(2);
    expectNoneLogged(nodes, atProvider.secrets);
  });

  it("survives a rotation of the secret while its subscription's receiver fails", async () => {
    const [receiver, redis] = [await startWebhookReceiver(), await startRedis()];
    onTestFinished(async () => void (await Promise.all([receiver.close(), redis.stop()])));
    const shared = { redis: redis.url, pushTargets: receiver.origin };
    const { direct, wiretap, nodes, logIn } = await setUp({ ...shared, secret: 'old' });
    const start = (secret: string) => startGateway({ ...site.options, imap: wiretap.imap, ...shared, secret });
    const body = { webhook: { url: receiver.url } };
    const { secret } = (await nodes[0].request('POST', '/subscriptions', { cookie: await logIn(), body })).json;
    receiver.respond = () => undefined;
    await deliver(direct, [message('First')]);
    await expect.poll(() => receiver.calls.length).toBe(1);
    await nodes[0].close();
    const rotated = await start('new,old');
    await expect.poll(() => receiver.calls.length).toBe(2);
    await rotated.close();
    receiver.respond = () => 204;
    await deliver(direct, [message('Second')]);
    await start('new');
    await expect.poll(() => receiver.calls.length).toBe(4);
    expect(receiver.verified(secret)[3].events).toMatchObject([{ type: 'added', uid: 2 }]);
  });

  it('is refreshed before its expiry without Redis, and the open connections stay', async () => {
    const { user, direct, wiretap, nodes, atProvider, logIn } = await setUp({});
    const [node] = nodes;
    const cookie = await logIn();
    const listener = await listen(`${node.url}/events`, { cookie });
    await listener.next();
    const before = [...wiretap.sockets];
    skip(58 * 60_000);
    const mail = { from: `${user}@example.com`, to: ['bo@example.com'], text: 'Hi' };
    await node.request('POST', '/outbox?copy=false', { cookie, body: mail });
    await deliver(direct, [message('Later')]);
    expect(await listener.next()).toEqual([expect.stringMatching(/Later/)]);
    expect([atProvider.refreshes, before.filter(({ destroyed }) => destroyed)]).toEqual([2, []]);
  });

  it('reaches the provider once, however often and wherever it is posted, also for a wrong user', async () => {
    const redis = onRedis();
    const { user, nodes, refreshToken, atProvider } = await setUp(redis, redis);
    const answers = await Promise.all([...nodes, ...nodes].map((node) => post(node, user, refreshToken)));
    expect([answers.map(({ status }) => status), atProvider.refreshes]).toEqual([[201, 201, 201, 201], 1]);
    expect((await post(nodes[0], 'another', refreshToken)).json.code).toBe('login_failed');
    expect((await post(nodes[1], user, ` ${refreshToken}\n`)).status).toBe(201);
    // One replacement for the token that the server refused.
    expect(atProvider.refreshes).toBe(2);
  });

  it('keeps the rotated token when the client leaves in mid-refresh', async () => {
    const { user, nodes, refreshToken, atProvider, logIn } = await setUp({});
    const request = beginRequest('POST', `${nodes[0].url}/session`, {
      headers: { 'content-type': 'application/json' },
    });
    await new Promise((left) => {
      atProvider.beforeAnswer = () => new Promise((closed) => request.destroy().once('close', closed)).then(left);
      request.end(JSON.stringify({ user, refreshToken }));
    });
    expect([(await inbox(nodes[0], await logIn())).status, atProvider.refreshes]).toEqual([200, 1]);
  });

  it('keeps the rotated token when Redis fails before it is written, while another node waits', async () => {
    const [redis, link] = [onRedis(), await startFrailLink(inject('redisUrl'))];
    const { nodes, atProvider, logIn, invalidate } = await setUp({ ...redis, redis: link.url }, redis);
    const cookie = await logIn();
    await invalidate();
    atProvider.beforeAnswer = () => link.refuse(/^/);
    expect((await inbox(nodes[0], cookie)).status).toBe(200);
    expect(nodes[0].log.join()).toContain('save-grant');
    atProvider.beforeAnswer = undefined;
    const waiting = inbox(nodes[1], cookie);
    link.refuse();
    expect([(await waiting).status, atProvider.refreshes]).toEqual([200, 2]);
    skip(60_000);
    await invalidate();
    expect([(await inbox(nodes[1], cookie)).status, atProvider.refreshes]).toEqual([200, 3]);
  });

  it('outlasts a failing token endpoint, which is left alone for a while', async () => {
    const { nodes, logIn, invalidate } = await setUp({});
    const cookie = await logIn();
    await invalidate();
    const faults: [(response: ServerResponse) => unknown, string][] = [
      [(response) => response.writeHead(503, { 'retry-after': 90 }).end('{"error":"invalid_grant"}'), 'status 503'],
      [(response) => response.destroy(), 'cannot be reached'],
      [(response) => response.end('<html>'), 'no usable access token'],
      [(response) => response.end('x'.repeat(200_000)), 'more than 128 KiB'],
      [(response) => response.writeHead(307, { location: '/token' }).end(), 'status 307'],
      [(response) => response.writeHead(401).end('{"error":"invalid_client"}'), 'invalid_client'],
    ];
    for (const [fault, detail] of faults) {
      const answer = vi.fn(fault);
      const clear = setFault(answer);
      for (const { status, json, headers } of [await inbox(nodes[0], cookie), await inbox(nodes[0], cookie)]) {
        expect([status, json.detail]).toEqual([502, expect.stringContaining(detail)]);
        expect(Number(headers['retry-after'])).toBeGreaterThan(detail === 'status 503' ? 80 : 0);
      }
      expect(answer).toHaveBeenCalledOnce();
      clear();
      skip(91_000);
    }
    expect((await inbox(nodes[0], cookie)).status).toBe(200);
  });

  it('is not tried again after invalid_grant, and PATCH gives the session another', async () => {
    const { user, nodes, refreshToken, atProvider, logIn, invalidate } = await setUp({});
    const [node] = nodes;
    const cookie = await logIn();
    await site.provider.revokeRefreshTokens(user);
    await invalidate();
    for (const { json } of [await inbox(node, cookie), await inbox(node, cookie)])
      expect(json).toMatchObject({ code: 'token_refused', detail: expect.stringContaining('invalid_grant') });
    expect([(await post(node, user, refreshToken)).json.code, atProvider.refreshes]).toEqual(['login_failed', 2]);
    const body = { refreshToken: await site.provider.refreshTokenFor(user) };
    expect((await node.request('PATCH', '/session', { cookie, body })).status).toBe(204);
    expect((await inbox(node, cookie)).status).toBe(200);
  });

  it('is checked like a password: alone, well formed, and throttled', async () => {
    const node = await startGateway({ ...site.options, maxUserFailures: 2 });
    const plain = await startGateway(site.dovecot.options);
    const both = await node.request('POST', '/session', { body: { user: 'u', password: 'p', refreshToken: 'r' } });
    const answers = [both, await post(node, 'u\x01', 'r'), await post(node, 'u', ' '), await post(plain, 'u', 'r')];
    for (const guess of ['a', 'b', 'c']) answers.push(await post(node, 'u', guess));
    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 501, 401, 401, 429]);
    expect((await plain.request('GET', '/oauth/start')).status).toBe(404);
  });
});

describe('signing in', () => {
  const openPage = sharedBrowser();

  it('leads from the console through the provider and another node to the mail, after a readable refusal', async () => {
    const { user } = await accountWith([message('Signed in')], site.dovecot);
    const options = { ...site.options, ...onRedis() };
    const last = await startGateway(options);
    const first = await startGateway({ ...options, oauthRedirectUrl: `${last.url}/oauth/callback` });
    const { page, requested } = await openPage([first.url, last.url, site.provider.url]);
    async function signIn(account: string): Promise<void> {
      await page.goto(first.url);
      await page.getByRole('link', { name: 'Sign in with 127.0.0.1' }).click();
      await page.getByLabel('Account').fill(account);
      await page.getByRole('button', { name: 'Allow' }).click();
    }
    await signIn('');
    expect(await page.getByRole('alert').textContent()).toContain('access_denied: No <b>account</b> was chosen');
    await signIn(user);
    await page.getByText('Signed in').first().waitFor();
    expect(new URL(page.url())).toMatchObject({ origin: last.url, search: '' });
    const codes = requested.flatMap((url) => /[?&]code=([^&]+)/.exec(url)?.[1] ?? []);
    expect(codes).toHaveLength(1);
    expectNoneLogged([first, last], [...codes, ...site.provider.userOf(user).secrets]);
  });

  async function start(node: TestGateway, query = '') {
    const { headers } = await node.request('GET', `/oauth/start${query}`);
    const state = new URL(`${headers.location}`).searchParams.get('state');
    const cookie = headers['set-cookie']?.[0].split(';')[0];
    const finish = (more = '', sent = cookie) =>
      node.request('GET', `/oauth/callback?state=${state}&code=c&session_state=x${more}`, {
        headers: { cookie: sent },
      });
    return { cookie, finish };
  }

  it("sends no code to the provider without this browser's state, late, or from another provider", async () => {
    const other = {
      ...site.options,
      oauthAuthorizeUrl: 'http://localhost:1/auth',
      oauthTokenUrl: 'http://localhost:1/',
    };
    const node = await startGateway({ ...site.options, upstreams: { other } });
    const answer = vi.fn((response) => response.destroy());
    setFault(answer);
    const [mine, theirs] = [await start(node, '?upstream=default'), await start(node, '?upstream=default')];
    const answers = [await mine.finish('', ''), await mine.finish('', theirs.cookie)];
    answers.push(await mine.finish('&iss=http://localhost:1'));
    for (const query of ['', '?upstream=default&next=/elsewhere'])
      answers.push(await node.request('GET', `/oauth/start${query}`));
    skip(16 * 60_000);
    answers.push(await mine.finish());
    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400, 400]);
    expect(answer).not.toHaveBeenCalled();
  });

  it('takes the name from a hint where there is no ID token, and only if the mail server agrees', async () => {
    const node = await startGateway({ ...site.options, oauthScope: 'offline_access', console: false });
    expect((await node.request('GET', '/.well-known/lemonade')).json.oauth).toEqual([
      { upstream: 'default', name: '127.0.0.1', start: '/oauth/start?upstream=default', needsUser: true },
    ]);
    expect((await node.request('GET', '/oauth/start')).json.detail).toContain('?user=');
    const user = newUser();
    await post(node, user, await site.provider.refreshTokenFor(user));
    const tokens = { access_token: site.provider.userOf(user).secrets[1], token_type: 'Bearer', expires_in: '3600' };
    setFault((response) => response.end(JSON.stringify(tokens)));
    expect((await (await start(node, `?user=${user}`)).finish()).json.detail).toContain('no refresh token');
    Object.assign(tokens, { refresh_token: 'r' });
    expect((await (await start(node, '?user=another')).finish()).json.code).toBe('login_failed');
    const { status, headers } = await (await start(node, `?user=${user}`)).finish();
    const cookie = /JSESSIONID=([^;]+)/.exec(`${headers['set-cookie']}`)?.[1];
    expect([status, headers.location]).toEqual([303, '/session']);
    expect((await node.request('GET', '/session', { cookie })).json.user).toBe(user);
  });
});

it('lets the client library log in with a refresh token', async () => {
  const { nodes, user, refreshToken } = await setUp({});
  const client = createClient(nodes[0].url);
  await client.logIn({ user, refreshToken });
  expect((await client.getPage({ mailbox: 'INBOX' })).total).toBe(0);
});
