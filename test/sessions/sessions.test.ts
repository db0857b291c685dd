import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { webSocketClient } from '../support/imap-client.js';
import { accountWith, message, newUser, numbered } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { startRedis } from '../support/redis.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { startWiretap } from '../support/tcp.js';

describe.each([
  ['memory', (): GatewayOptions => ({})],
  ['Redis', onRedis],
])('sessions in %s', (_, options) => {
  it('serve REST and the tunnel by cookie or Bearer, until logout', async () => {
    const { user } = await accountWith(numbered(1));
    const wiretap = await startWiretap();
    const gateway = await startGateway({ ...options(), imap: wiretap.imap });
    const { status, json, cookie } = await gateway.request('POST', '/session', { body: { user, password: 'secret' } });
    expect([status, json]).toEqual([
      201,
      { token: cookie, user, alerts: [], capabilities: expect.arrayContaining(['UIDPLUS']) },
    ]);

    const headers = { authorization: `bearer ${json.token}` };
    expect((await gateway.request('GET', '/session', { headers })).json).toEqual({
      user,
      upstream: 'default',
      alerts: [],
      capabilities: json.capabilities,
      tls: { version: 'TLSv1.3', cipher: expect.stringMatching(/^TLS_/), verifiedBy: 'authority' },
    });
    expect((await gateway.post('a SELECT INBOX\r\n', { headers })).text).toMatch(/^\* PREAUTH.*1 EXISTS/s);
    expect((await gateway.request('GET', '/mail/INBOX/1', { cookie })).status).toBe(200);

    expect(await gateway.request('DELETE', '/session', { cookie })).toMatchObject({ status: 204, cookie: '' });
    for (const answer of [
      await gateway.request('GET', '/mail/', { cookie }),
      await gateway.post('b NOOP\r\n', { cookie }),
    ]) {
      expect(answer).toMatchObject({ status: 401, cookie: '', json: { code: 'session_ended' } });
    }
    await expect.poll(() => wiretap.sockets.size).toBe(0);
  });

  it('end at LOGOUT in the tunnel, and at a new login', async () => {
    const gateway = await startGateway(options());
    const [first, second] = [await gateway.logIn(newUser()), await gateway.logIn(newUser())];
    expect(await gateway.post('a LOGOUT\r\n', { cookie: first })).toMatchObject({
      status: 200,
      cookie: '',
      text: expect.stringMatching(/^\* BYE.*^a OK/ms),
    });
    await gateway.request('POST', '/session', { cookie: second, body: { user: newUser(), password: 'secret' } });
    for (const cookie of [first, second]) expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(401);
  });

  it('expire when unused, and not while a tunnel or a stream uses them', async () => {
    const gateway = await startGateway({ ...options(), sessionIdleTimeout: '1500ms' });
    const [unused, posting, streaming] = await Promise.all([1, 2, 3].map(() => gateway.logIn(newUser())));
    await webSocketClient(gateway.url, { cookie: streaming });
    for (const until = Date.now() + 2500; Date.now() < until; await sleep(100))
      await gateway.post('a NOOP\r\n', { cookie: posting });
    const statuses = [unused, posting, streaming].map(
      async (cookie) => (await gateway.request('GET', '/session', { cookie })).status,
    );
    expect(await Promise.all(statuses)).toEqual([401, 200, 200]);
  });
});

describe('logging in', () => {
  it.each([
    [{ user: 'u', password: 'wrong' }, 401, 'Authentication failed'],
    [{ user: 'u\0other', password: 'secret' }, 401, 'NUL'],
    [{ user: 'u' }, 400, 'either password or accessToken'],
    [{ username: 'u', password: 'secret' }, 400, 'username'],
    [{ user: 'u', accessToken: 't' }, 501, 'OAuth2'],
  ])('with %j is %i', async (body, status, cause) => {
    const answer = await (await startGateway()).request('POST', '/session', { body });
    expect([answer.status, answer.json.detail, answer.cookie]).toEqual([
      status,
      expect.stringContaining(cause),
      undefined,
    ]);
  });

  it('is asked for with a Basic challenge, except from a script in a browser', async () => {
    const gateway = await startGateway();
    const challenge = async (headers = {}) =>
      (await gateway.request('GET', '/mail/', { headers })).headers['www-authenticate'];
    expect([await challenge(), await challenge({ 'sec-fetch-dest': 'empty' })]).toEqual([
      expect.stringMatching(/^Basic/),
      expect.stringMatching(/^Bearer[^,]*$/),
    ]);
  });

  it('keeps any user and password whole on its way to LOGIN', async () => {
    const server = await startScriptedServer([
      [/\{\d+\}$/, ['+ go']],
      [/^x /, ['g1 OK in']],
      [/^pä|^p\xc3/, []],
    ]);
    await (await startGateway({ imap: server.imap })).logIn('a "b" \\', 'pä\r\nx LOGOUT');
    expect(server.heard.slice(0, 3)).toEqual(['g1 LOGIN "a \\"b\\" \\\\" {13}', 'p\xc3\xa4', 'x LOGOUT']);
  });

  it.each([
    ['XOAUTH2', ''],
    ['OAUTHBEARER', 'AQ=='],
  ])('by %s answers a failure challenge, and is 401 at once', async (mechanism, reply) => {
    const script: any = [
      [/AUTHENTICATE/, ['+ eyJzdGF0dXMiOiI0MDEifQ==']],
      [new RegExp(`^${reply}$`), ['g1 NO [AUTHENTICATIONFAILED] denied']],
    ];
    const server = await startScriptedServer(script, { capabilities: `IMAP4rev1 SASL-IR AUTH=${mechanism}` });
    const answer = await (await startGateway({ imap: server.imap })).request('POST', '/session', {
      body: { user: 'u', accessToken: 'old' },
    });
    expect([answer.status, server.heard[1]]).toEqual([401, reply]);
  });

  it('asks the server each time, and a changed password ends the sessions', async () => {
    let verdict = 'TAG OK in';
    const server = await startScriptedServer([[/LOGIN/, () => [verdict]]]);
    const gateway = await startGateway({ imap: server.imap });
    const [forRest, forTunnel] = [await gateway.logIn('u'), await gateway.logIn('u')];
    verdict = 'TAG NO [AUTHENTICATIONFAILED] changed';
    await expect(gateway.logIn('u')).rejects.toThrow('login_failed');
    expect(await gateway.request('GET', '/mail/', { cookie: forRest })).toMatchObject({ status: 401, cookie: '' });
    expect(await gateway.post('a NOOP\r\n', { cookie: forTunnel })).toMatchObject({ status: 401, cookie: '' });
  });
});

describe('with Redis', () => {
  it('any node serves a cookie, and a logout or a throttle holds on all', async () => {
    const options = { ...onRedis(), maxUserFailures: 1 };
    const [one, other, user] = [await startGateway(options), await startGateway(options), newUser()];
    const { cookie } = await one.post(`a LOGIN ${user} secret\r\n`);
    const { streamToken } = (await one.request('POST', '/session/stream-token', { cookie })).json;
    const stream = await webSocketClient(other.url, { query: `?streamToken=${streamToken}` });
    expect((await other.request('GET', '/mail/', { cookie })).status).toBe(200);

    await one.request('DELETE', '/session', { cookie });
    expect((await other.request('GET', '/mail/', { cookie })).status).toBe(401);
    expect(await stream.closed()).toMatch(/^\* PREAUTH.*^\* BYE/ms);
    expect([
      (await one.as(user, 'wrong')('GET', '/mail/')).status,
      (await other.as(user)('GET', '/mail/')).status,
    ]).toEqual([401, 429]);
  });

  it('a session survives a restart and a rotation of the secret, but not a wrong secret', async () => {
    const status = async (secret: string) => {
      const gateway = await startGateway({ redis: inject('redisUrl'), secret });
      return (await gateway.request('GET', '/mail/', { cookie })).status;
    };
    const first = await startGateway({ redis: inject('redisUrl'), secret: 'old' });
    const cookie = await first.logIn(newUser());
    await first.close();
    expect([await status('new'), await status('new,old'), await status('new'), await status('old')]).toEqual([
      401, 200, 200, 401,
    ]);
  });

  it('a dump holds no password, cookie, user or mail, and everything in it expires', async () => {
    const server = await startRedis();
    const redis = new Redis(server.url);
    onTestFinished(async () => {
      redis.disconnect();
      await server.stop();
    });
    const gateway = await startGateway({ redis: server.url, secret: 'sealing' });
    const { user } = await accountWith([message('Confidential')]);
    const cookie = (await gateway.post(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\nc FETCH 1 BODY[]\r\n`))
      .cookie as string;
    const { streamToken } = (await gateway.request('POST', '/session/stream-token', { cookie })).json;
    await gateway.as(user, 'wrong')('GET', '/mail/');
    await gateway.request('POST', '/mail/INBOX/', {
      cookie,
      body: message('Confidential'),
      headers: { 'idempotency-key': 'Confidential' },
    });

    const keys = await redis.keys('*');
    expect(new Set(keys.map((key) => key.split(':')[1]))).toEqual(
      new Set(['session', 'sessions', 'keys', 'stream', 'streams', 'failures', 'node', 'owner', 'once']),
    );
    const stored = [...keys, ...(await redis.mget(keys))].join(' ');
    const dump =
      stored +
      stored
        .match(/[\w-]{40,}/g)
        ?.map((encoded) => Buffer.from(encoded, 'base64url').toString('latin1'))
        .join();
    for (const secret of ['secret', cookie, streamToken, user, 'Confidential', 'INBOX'])
      expect(dump).not.toContain(secret);
    for (const key of keys) expect(await redis.pttl(key)).toBeGreaterThan(0);
  });

  it("away, a node's own sessions go on, new logins and other cookies are 503, and all recover", async () => {
    const server = await startRedis('appendonly yes');
    onTestFinished(server.stop);
    const options = { redis: server.url, secret: 'sealing' };
    const [gateway, other] = [await startGateway(options), await startGateway(options)];
    const { cookie } = await gateway.post(`a LOGIN ${newUser()} secret\r\n`);
    const statuses = async () =>
      [
        await gateway.request('GET', '/mail/', { cookie }),
        await gateway.post('b NOOP\r\n', { cookie }),
        await gateway.request('GET', '/healthz'),
        await gateway.request('GET', '/readyz'),
        await gateway.post(`a LOGIN ${newUser()} secret\r\n`),
        await other.post('b NOOP\r\n', { cookie }),
      ].map(({ status }) => status);
    await server.restart(async () => {
      expect(await statuses()).toEqual([200, 200, 200, 503, 503, 503]);
      expect(await other.request('GET', '/mail/', { cookie })).toMatchObject({
        status: 503,
        cookie: undefined,
        json: { code: 'directory_unavailable' },
      });
    });
    await expect.poll(statuses).toEqual(Array(6).fill(200));
  });
});
