import { X509Certificate } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import { copyFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { gzipSync } from 'node:zlib';
import cors from '@fastify/cors';
import rateLimit from '@fastify/rate-limit';
import websocket from '@fastify/websocket';
import Fastify, { type FastifyInstance } from 'fastify';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { reloadCertificate } from '../src/bindings/listener/tls.js';
import lemonadeGateway from '../src/index.js';
import { startServer } from '../src/server.js';
import { sharedAuthority } from './support/certificates.js';
import { listen } from './support/events.js';
import { clientOf, settingsOf, startGateway, upstreamOf } from './support/gateway.js';
import { addTypicalPlugins, CHATS, HOST_ORIGIN, http2Client, startHost } from './support/host.js';
import { answerTo, basic, beginRequest, send, TUNNEL_TYPE } from './support/http.js';
import { chunkedClient, webSocketClient } from './support/imap-client.js';
import { accountWith, countIn, deliver, message, newUser } from './support/mail.js';
import { file, mail, multipart, noise, plain } from './support/mime.js';
import { startScriptedServer } from './support/scripted-server.js';

const authority = sharedAuthority();
const [tls, ca] = [authority.issue(), authority.cert];
const APP = 'https://app.example';
const JWT = { authorization: 'Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJ1In0.c2lnbmF0dXJl' };
const H2C = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
const as = (user: string) => ({ authorization: basic(user, 'secret') });

/** `beginRequest` sets its own Connection header. */
function offerH2c(url: string, body: object) {
  const request = beginRequest('POST', url, { ca, headers: { ...H2C, 'content-type': 'application/json' } });
  return answerTo(request.setHeader('connection', H2C.connection).end(JSON.stringify(body)));
}

it("obeys verifyClient of a host's @fastify/websocket", async () => {
  const options = { verifyClient: ({ req }: any, done: any) => done('x-pass' in req.headers, 403) };
  const { url } = await startHost({ before: (app) => app.register(websocket, { options }) });
  await expect(webSocketClient(url)).rejects.toThrow(/403/);
  const tunnel = await webSocketClient(url, { headers: { 'x-pass': '1' } });
  expect(await tunnel.command('a NOOP')).toMatch(/^a OK/m);
});

describe.each(['before', 'after'])('a host whose plugins come %s the gateway', (order) => {
  it.each(Object.keys(CHATS).flatMap((chat) => [[chat, 'HTTP/1.1'] as const, [chat, 'HTTP/2'] as const]))(
    'shares upgrades with %s on an %s server, and has nothing buffered',
    async (chat, version) => {
      const prepare = async (app: FastifyInstance) => [await addTypicalPlugins(app), await CHATS[chat](app)];
      const { app, root, url } = await startHost({ [order]: prepare, ...(version === 'HTTP/2' && { tls }) });
      const { user, direct } = await accountWith();
      const login = await offerH2c(`${url}/session`, { user, password: 'secret' });
      expect([login.status, (await offerH2c(`${root}/echo`, { a: 1 })).json]).toEqual([201, { a: 1 }]);

      const headers = { ...JWT, cookie: `JSESSIONID=${login.cookie}`, 'accept-encoding': 'gzip' };
      const tunnels = [
        await webSocketClient(url, { ca, headers }),
        await chunkedClient(url, { ca, headers: { ...headers, 'accept-encoding': undefined } }),
      ];
      for (const tunnel of tunnels) expect(await tunnel.command('a STATUS INBOX (MESSAGES UNSEEN)')).toMatch(/^a OK/m);
      // The host's broadcasts must not reach a tunnel.
      expect(app.websocketServer?.clients.size ?? 0).toBe(0);

      const socket = new WebSocket(`${root}/chat`, { ca });
      onTestFinished(() => socket.terminate());
      await once(socket, 'open');
      socket.send('hello');
      expect(`${(await once(socket, 'message'))[0]}`).toBe('hello');

      await deliver(direct, [message('Old')]);
      for (const carrier of ['server-sent events', 'WebSocket'] as const) {
        const listener = await listen(`${url}/events`, { ca, headers }, carrier);
        expect((await listener.next())[0]).toMatch(/^ready/);
      }
    },
  );

  it('never takes the lost body of an upgrade for an empty one', async () => {
    const { url } = await startHost({ [order]: CHATS['@fastify/websocket'] });
    const { user, direct } = await accountWith([message('One'), message('Two')]);
    const rest = clientOf(url).as(user);
    await rest('POST', '/mail/INBOX/storeflags', { body: { uids: '1:2', add: ['deleted'] } });
    const body = '{"uids":"1"}';
    const headers = { ...as(user), 'content-type': 'application/json', 'content-length': body.length };
    function expunge(upgrade: string) {
      const request = beginRequest('POST', `${url}/mail/INBOX/expunge`, { headers: { ...headers, upgrade } });
      return answerTo(request.setHeader('connection', 'upgrade').end(body));
    }
    for (const upgrade of ['websocket', 'other'])
      expect([(await expunge(upgrade)).json.code, await countIn(direct)]).toEqual(['invalid_request', 2]);
    expect((await expunge('TLS/1.2')).json).toEqual({ expunged: [1] });
  });

  it("answers listed origins with the gateway's CORS, and leaves the host its own", async () => {
    const { root, url } = await startHost({ [order]: addTypicalPlugins, settings: { origins: [APP] } });
    const asks = { 'access-control-request-method': 'PATCH', 'access-control-request-headers': 'content-type' };
    const preflight = (target: string, origin: string) => send('OPTIONS', target, { headers: { ...asks, origin } });
    for (const path of ['/mail/INBOX/1/flags', '/lemonade', '/session', '/dav/INBOX/', '/uploads']) {
      expect((await preflight(url + path, APP)).headers, path).toMatchObject({
        'access-control-allow-origin': APP,
        'access-control-allow-credentials': 'true',
        'access-control-allow-methods': expect.stringContaining('PUT,PATCH,DELETE'),
        'access-control-allow-headers': 'content-type',
      });
      expect((await preflight(url + path, HOST_ORIGIN)).headers['access-control-allow-origin']).toBeUndefined();
    }
    const { headers } = await clientOf(url).post('a NOOP\r\n', { headers: { origin: APP } });
    expect(headers['access-control-expose-headers']).toContain('Lemonade-Status');
    for (const origin of [undefined, APP])
      expect((await send('OPTIONS', `${url}/dav/`, { headers: { origin } })).headers.dav).toBe('1');
    expect((await preflight(`${root}/echo`, APP)).headers['access-control-allow-origin']).toBe(HOST_ORIGIN);
  });

  it("keeps the host's CORS if no origin is listed, but for WebDAV's OPTIONS", async () => {
    const { url } = await startHost({ [order]: addTypicalPlugins });
    const { headers } = await send('OPTIONS', `${url}/dav/`);
    expect([headers.dav, headers['access-control-allow-origin']]).toEqual(['1', HOST_ORIGIN]);
  });

  it('passes a gzip attachment on as it is, on either HTTP version', async () => {
    const { root, url } = await startHost({ [order]: addTypicalPlugins, tls });
    const packed = gzipSync(noise(3000));
    const content = multipart('mixed', plain('Hello.'), file('application/octet-stream', 'a.gz', packed));
    const { user } = await accountWith([mail({}, content)]);
    const [path, headers] = ['/mail/INBOX/1/body/2', { ...as(user), 'accept-encoding': 'gzip' }];
    for (const answer of [
      await send('GET', url + path, { ca, headers }),
      await http2Client(root, ca).send('GET', path, headers),
    ])
      expect([answer.headers['content-encoding'], answer.bytes.equals(packed)]).toEqual([undefined, true]);
  });
});

it.each([false, true])('takes only its own preflights without a prefix (ignoreTrailingSlash: %s)', async (ignores) => {
  const app = Fastify({ routerOptions: { ignoreTrailingSlash: ignores } });
  onTestFinished(() => app.close());
  await app.register(cors, { origin: HOST_ORIGIN });
  await app.register(lemonadeGateway, { ...upstreamOf(), origins: [APP] });
  const headers = { origin: APP, 'access-control-request-method': 'POST' };
  const own = '/session /oauth/start /tokens/1 /mail/ /mail/INBOX/1/flags /drafts/1 /lemonade/soap'.split(' ');
  for (const url of [...own, '/oauth/token', '/session/other', '/events/1', '/.well-known/jwks.json']) {
    const answer = await app.inject({ method: 'OPTIONS', url, headers });
    expect(answer.headers['access-control-allow-origin'], url).toBe(own.includes(url) ? APP : HOST_ORIGIN);
  }
});

describe('a caller whom the host refuses', () => {
  const refuse = async (_request: unknown, reply: any) => reply.code(403).send();
  const errorResponseBuilder = () => ({ statusCode: 429, message: 'Slow down.' });
  const limit = (options: object) => (app: FastifyInstance) => app.register(rateLimit, { max: 0, ...options });
  async function limitByHook(app: FastifyInstance) {
    await app.register(rateLimit, { global: false });
    app.addHook('preHandler', app.rateLimit({ max: 0 }));
  }

  it.each([
    ['an earlier preHandler', 403, { before: (app: FastifyInstance) => void app.addHook('preHandler', refuse) }],
    ['a later preHandler', 403, { after: (app: FastifyInstance) => void app.addHook('preHandler', refuse) }],
    ['a later onRequest', 403, { after: (app: FastifyInstance) => void app.addHook('onRequest', refuse) }],
    ['a global rate limit', 429, { before: limit({}) }],
    ['a global rate limit in preHandler', 429, { before: limit({ hook: 'preHandler', errorResponseBuilder }) }],
    ['a later rate limit', 429, { after: limitByHook }],
  ])('in %s never reaches the mail server', async (_, status, steps) => {
    const { imap, port, sockets, heard } = await startScriptedServer();
    const { root, url } = await startHost({ ...steps, settings: { imap, connect: [`127.0.0.1:${port}`] } });
    const soap = '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><NOOP/></Body></Envelope>';
    const requests: [string, string, string?, string?][] = [
      ['GET', '/mail/'],
      ['GET', '/events'],
      ['PROPFIND', '/dav/'],
      ['POST', '/uploads'],
      ['PUT', '/mail/INBOX/', 'message/rfc822', message('New')],
      ['POST', '/mail/INBOX/expunge', 'application/json', '{}'],
      ['POST', '/mail/INBOX/expunge', 'application/json', '{}'.padEnd(20_000)],
      ['POST', '/session', 'application/json', '{"user":"u","password":"secret"}'],
      ['POST', '/lemonade', TUNNEL_TYPE['content-type'], 'a LOGIN u secret\r\n'],
      ['POST', '/lemonade/soap', 'text/xml', soap],
    ];
    for (const [method, path, type, body] of requests) {
      const headers = { ...as('u'), 'tus-resumable': '1.0.0', ...(type && { 'content-type': type }) };
      const answer = await fetch(url + path, { method, headers, body });
      expect([path, answer.status]).toEqual([path, status]);
      await answer.arrayBuffer();
    }
    await expect(webSocketClient(url)).rejects.toThrow(`${status}`);
    await expect(listen(`${url}/events`, { headers: as('u') }, 'WebSocket')).rejects.toThrow(`${status}`);
    expect([(await connect(root, port)).status, sockets.size, heard]).toEqual([status, 0, []]);
  });
});

async function connect(root: string, port: number) {
  const headers = { 'proxy-authorization': basic('u', 'secret') };
  const request = httpRequest(root, { method: 'CONNECT', path: `127.0.0.1:${port}`, headers }).end();
  const [{ statusCode: status }, socket, head] = await once(request, 'connect');
  onTestFinished(() => void socket.destroy());
  return { status, socket, head };
}

it('relays a CONNECT that the host accepts', async () => {
  const { imap, port } = await startScriptedServer();
  const { root } = await startHost({ before: addTypicalPlugins, settings: { imap, connect: [`127.0.0.1:${port}`] } });
  const { status, socket, head } = await connect(root, port);
  expect([status, `${head.length > 0 ? head : await once(socket, 'data')}`.slice(0, 4)]).toEqual([200, '* OK']);
});

it('reads a large JSON body only after the Basic login, and shows the host all others', async () => {
  const seen: unknown[] = [];
  const before = (app: FastifyInstance) => void app.addHook('preHandler', async ({ body }) => void seen.push(body));
  const { url } = await startHost({ before });
  const [gateway, user] = [clientOf(url), newUser()];
  const cookie = await gateway.logIn(user);
  const type = { 'content-type': 'application/json' };
  const create = (fields: object, size: number, headers: object) =>
    gateway.request('POST', '/mail/', { body: JSON.stringify(fields).padEnd(size), headers: { ...type, ...headers } });
  const answers = [
    await create({ name: 'A' }, 0, as(user)),
    await create({ name: 'B' }, 20_000, { cookie: `JSESSIONID=${cookie}` }),
    await create({ name: 'C' }, 20_000, as(user)),
    await create({ label: 'D' }, 20_000, as(user)),
  ];
  expect(answers.map(({ status }) => status)).toEqual([201, 201, 201, 400]);
  expect(seen.slice(1)).toMatchObject([{ name: 'A' }, { name: 'B' }, {}, {}]);

  const { imap } = await startScriptedServer([[/LOGIN/, ['TAG NO [AUTHENTICATIONFAILED] wrong']]]);
  const refusing = await startHost({ settings: { imap } });
  for (const headers of [{}, as('u')]) {
    const request = beginRequest('POST', `${refusing.url}/mail/`, {
      headers: { ...type, ...headers, 'content-length': 500_000 },
    });
    request.write('{');
    expect((await answerTo(request)).status).toBe(401);
  }
});

it("tells its own Bearers from the host's, and keeps the cookie", async () => {
  const gateway = clientOf((await startHost()).url);
  const [user, other] = [newUser(), newUser()];
  const [cookie, session] = [await gateway.logIn(user), await gateway.logIn(other)];
  const { token } = (await gateway.as(other)('POST', '/tokens', { body: { scope: ['read'] } })).json;
  const ask = async (authorization: string, withCookie?: string) => {
    const answer = await gateway.request('GET', '/session', { cookie: withCookie, headers: { authorization } });
    return [answer.json.user ?? answer.json.code, answer.cookie];
  };
  expect(await ask(JWT.authorization, cookie)).toEqual([user, undefined]);
  expect(await ask(JWT.authorization)).toEqual(['not_logged_in', undefined]);
  expect(await ask(`Bearer ${session}`, cookie)).toEqual([other, undefined]);
  expect(await ask(`Bearer ${token}`, cookie)).toEqual([other, undefined]);
  expect(await ask(`Bearer ${'A'.repeat(43)}`, cookie)).toEqual(['session_ended', undefined]);
  expect((await gateway.post('a SELECT INBOX\r\n', { cookie, headers: JWT })).text).toMatch(/^a OK/m);
});

it.each(['its upload', "the host's hooks"])('stores nothing of an HTTP/2 request cancelled during %s', async (when) => {
  const { user, direct } = await accountWith();
  const [cancel, progress] = [new AbortController(), { hasEnded: false }];
  function before(app: FastifyInstance) {
    app.addHook('onRequest', async ({ raw, headers }) => {
      if (!headers['x-cancel']) return;
      if (when === 'its upload') return void raw.on('newListener', (event) => event === 'readable' && cancel.abort());
      cancel.abort();
      await once((raw as any).stream, 'close');
    });
    app.addHook(
      'onSend',
      async ({ headers }) => void (headers['x-cancel'] && Object.assign(progress, { hasEnded: true })),
    );
  }
  const client = http2Client((await startHost({ before, tls })).root, ca);
  const headers = { ...as(user), 'content-type': 'message/rfc822' };
  client.begin('PUT', '/mail/INBOX/', { ...headers, 'x-cancel': '1' }, cancel.signal).write(message('Half'));
  await expect.poll(() => progress.hasEnded, { timeout: 10_000 }).toBe(true);
  expect((await client.send('PUT', '/mail/INBOX/', headers, message('Whole'))).status).toBe(201);
  expect(await countIn(direct)).toBe(1);
});

function giveLocalhostTwoAddresses() {
  const { lookup } = dns;
  const both = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  const spy = vi.spyOn(dns, 'lookup').mockImplementation(((name: string, ...rest: any[]) => {
    if (name !== 'localhost') return (lookup as any)(name, ...rest);
    process.nextTick(rest.at(-1), null, ...(rest[0]?.all ? [both] : ['127.0.0.1', 4]));
  }) as any);
  onTestFinished(() => spy.mockRestore());
  return both;
}

it("serves an offer of h2c on each of localhost's addresses, and standalone", async () => {
  const both = giveLocalhostTwoAddresses();
  const { port } = new URL((await startHost({ host: 'localhost' })).root);
  for (const { address } of both) expect((await offerH2c(`http://${address}:${port}/echo`, [1])).json).toEqual([1]);
  for (const settings of [{}, { tlsCert: tls.certFile, tlsKey: tls.keyFile }]) {
    const { url } = await startGateway(settings);
    expect((await offerH2c(`${url}/session`, { user: newUser(), password: 'secret' })).status).toBe(201);
  }
});

describe("localhost's second address", () => {
  const onSecond = (url: string) => url.replace('127.0.0.1', '127.0.0.2');
  function beginUpload(url: string, login = {}) {
    const headers = { ...login, expect: '100-continue', 'content-type': 'message/rfc822' };
    return beginRequest('PUT', `${onSecond(url)}/mail/INBOX/`, { headers });
  }

  it('defers 100 Continue, in a host and standalone', async () => {
    giveLocalhostTwoAddresses();
    for (const { url } of [await startHost({ host: 'localhost' }), await startGateway({ host: 'localhost' })]) {
      const onContinue = vi.fn();
      const { status } = await answerTo(beginUpload(url).on('continue', onContinue));
      expect([status, onContinue.mock.calls]).toEqual([401, []]);
    }
  });

  it('finishes a running request at shutdown', async () => {
    giveLocalhostTwoAddresses();
    const { url, close } = await startGateway({ host: 'localhost', shutdownTimeout: '20s' });
    const request = beginUpload(url, as(newUser()));
    await once(request, 'continue');
    const onClosed = vi.fn();
    const closed = close().then(onClosed);
    await expect(send('GET', `${onSecond(url)}/healthz`)).rejects.toThrow('ECONNREFUSED');
    await sleep(200);
    expect(onClosed).not.toHaveBeenCalled();
    expect((await answerTo(request.end(message('Late')))).status).toBe(201);
    await closed;
  });

  it('gets a reloaded certificate, and serves HTTP/2', async () => {
    giveLocalhostTwoAddresses();
    const [first, second] = [authority.issue(), authority.issue()];
    const files = { tlsCert: first.certFile, tlsKey: first.keyFile };
    const settings = settingsOf({ ...upstreamOf(), ...files, host: 'localhost', port: 0, logLevel: 'silent' });
    const { app, url, close } = await startServer(settings);
    onTestFinished(close);
    copyFileSync(second.certFile, first.certFile);
    copyFileSync(second.keyFile, first.keyFile);
    reloadCertificate(app);
    const port = Number(new URL(url).port);
    const socket = connectTls({ host: '127.0.0.2', port, ca, servername: 'localhost', ALPNProtocols: ['h2'] });
    await once(socket, 'secureConnect');
    expect(socket.getPeerCertificate().fingerprint256).toBe(new X509Certificate(second.cert).fingerprint256);
    const session = connectHttp2(url, { createConnection: () => socket });
    onTestFinished(() => session.destroy());
    expect((await once(session.request({ ':path': '/healthz' }), 'response'))[0][':status']).toBe(200);
  });
});
