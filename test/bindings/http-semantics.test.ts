import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import Fastify from 'fastify';
import { describe, expect, it, onTestFinished } from 'vitest';
import { disabledBindingAt } from '../../src/bindings/http/disabled-bindings.js';
import { limitSessionMemory } from '../../src/bindings/http/http2-memory.js';
import { BINDINGS } from '../../src/config/bindings.js';
import { lemonadeGateway } from '../../src/index.js';
import { sharedAuthority } from '../support/certificates.js';
import { sharedGateway, startGateway, upstreamOf } from '../support/gateway.js';
import { answerTo, basic, beginRequest, responseTo, send, TUNNEL_TYPE } from '../support/http.js';
import { accountWith, countIn, largeMessage, message } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';

const gateway = sharedGateway();
const authority = sharedAuthority();
const MESSAGE_TYPE = { 'content-type': 'message/rfc822' };
const EXPECT = { expect: '100-continue' };
const MAIL = message('Hello', 'A line of text.\r\n'.repeat(200));

/** Sends the body only when asked to, and gives every status. */
async function statusesOf(method: string, url: string, headers: object, body = MAIL): Promise<number[]> {
  const request = beginRequest(method, url, {
    headers: { ...EXPECT, connection: 'keep-alive', 'content-length': body.length, ...headers },
  });
  const statuses: number[] = [];
  request.on('information', ({ statusCode }) => statuses.push(statusCode)).on('continue', () => request.end(body));
  const { status } = await answerTo(request);
  return [...statuses, status];
}

describe('conditions', () => {
  it('checks If-Match on every kind of read, before If-None-Match and Range', async () => {
    const rest = gateway.as((await accountWith([MAIL])).user);
    const paths = ['/', '/1', '/1/json', '/1/flags', '/1/body/1'].map((path) => `/mail/INBOX${path}`);
    for (const path of [...paths, '/dav/INBOX/1.eml']) {
      const { etag } = (await rest('GET', path, { headers: { 'accept-encoding': 'gzip' } })).headers;
      const statusOf = async (method: string, headers: any) => (await rest(method, path, { headers })).status;
      expect([
        path,
        await statusOf('GET', { 'if-match': `"other", ${etag}` }),
        await statusOf('HEAD', { 'if-match': '*' }),
        await statusOf('GET', { 'if-match': '"other"', 'if-none-match': etag }),
        await statusOf('GET', { 'if-match': '"other"', range: 'bytes=999999-', 'accept-encoding': 'gzip' }),
        await statusOf('HEAD', { 'if-match': '"other"' }),
      ]).toEqual([path, 200, 200, 412, 412, 412]);
    }
    const headers = { 'if-match': '"other"' };
    for (const path of ['/mail/INBOX/1/html', '/mail/INBOX/allmsgs', '/dav/INBOX/'])
      expect((await rest('GET', path, { headers })).json.code).toBe('precondition_failed');
    const mbox = await rest('GET', '/mail/INBOX/', { headers: { ...headers, accept: 'application/mbox' } });
    expect([mbox.status, (await rest('GET', '/mail/INBOX/9', { headers })).status]).toEqual([412, 404]);
  });

  it('sends a range only for the strong ETag', async () => {
    const rest = gateway.as((await accountWith([MAIL])).user);
    const { etag } = (await rest('HEAD', '/mail/INBOX/1')).headers;
    const answers = [etag, `W/${etag}`, '*', `"other", ${etag}`].map((tag) =>
      rest('GET', '/mail/INBOX/1', { headers: { range: 'bytes=0-3', 'if-range': tag } }),
    );
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([206, 200, 200, 200]);
  });

  it('stores no fragment', async () => {
    const { user, direct } = await accountWith();
    const headers = { ...MESSAGE_TYPE, 'content-range': `bytes 0-${MAIL.length - 1}/99999` };
    const targets = ['PUT /mail/INBOX/', 'PUT /mail/INBOX/a.eml', 'POST /mail/INBOX/', 'PUT /dav/INBOX/a.eml'];
    for (const [method, path] of [...targets, 'POST /outbox', 'PUT /drafts/1'].map((each) => each.split(' '))) {
      const { status, json } = await gateway.as(user)(method, path, { headers, body: MAIL });
      expect([status, json.detail]).toEqual([400, expect.stringContaining('Content-Range')]);
    }
    expect(await countIn(direct)).toBe(0);
  });
});

describe('100 Continue', () => {
  it('comes only when the body is wanted', async () => {
    const { user, direct } = await accountWith();
    const login = { ...MESSAGE_TYPE, authorization: basic(user, 'secret') };
    const json = { ...login, 'content-type': 'application/json' };
    const ended = { cookie: 'JSESSIONID=gone', ...TUNNEL_TYPE };
    const tus = { ...login, 'tus-resumable': '1.0.0', 'content-type': 'application/offset+octet-stream' };
    const cases: [string, object, number[], string?][] = [
      ['PUT /mail/INBOX/', MESSAGE_TYPE, [401]],
      ['PUT /dav/INBOX/a.eml', MESSAGE_TYPE, [401]],
      ['PUT /mail/INBOX/', json, [415]],
      ['PUT /mail/INBOX/', { ...login, 'content-length': 2 ** 40 }, [413]],
      ['PUT /mail/Missing/', login, [404]],
      ['PUT /mail/Missing/', { ...login, 'idempotency-key': 'k' }, [404]],
      ['PUT /mail/Missing/', { ...login, 'content-type': 'application/mbox' }, [404]],
      ['PUT /mail/INBOX/', login, [100, 201]],
      ['PATCH /mail/INBOX/1/flags?typo=1', json, [400]],
      ['PATCH /mail/INBOX/1/flags', json, [100, 200], '{"add":["seen"]}'],
      ['PATCH /uploads/gone', { ...tus, 'upload-offset': 0 }, [404]],
      ['POST /uploads', { ...tus, 'upload-length': MAIL.length }, [100, 201]],
      ['POST /lemonade', ended, [401]],
      ['POST /lemonade', { ...ended, 'lemonade-sequence': 1 }, [401]],
      ['POST /lemonade/soap', { ...ended, 'content-type': 'text/xml' }, [401]],
      ['POST /lemonade', TUNNEL_TYPE, [100, 200], 'a NOOP\r\n'],
      ['POST /lemonade', { ...TUNNEL_TYPE, 'lemonade-mode': 'persistent' }, [100, 200], 'a LOGOUT\r\n'],
    ];
    for (const [target, headers, statuses, body] of cases) {
      const [method, path] = target.split(' ');
      expect
        .soft([target, headers, await statusesOf(method, gateway.url + path, headers, body)])
        .toEqual([target, headers, statuses]);
    }
    expect(await countIn(direct)).toBe(1);
  });

  it('lets a client that does not wait finish its upload, and read the refusal', async () => {
    const body = Buffer.alloc(8 * 2 ** 20);
    const headers = { ...EXPECT, connection: 'keep-alive', 'content-length': body.length };
    const request = beginRequest('PUT', `${gateway.url}/mail/INBOX/`, { headers }).end(body);
    const [response] = await Promise.all([responseTo(request), once(request, 'finish')]);
    request.destroy();
    expect(response.statusCode).toBe(401);
  });

  it('is left to the node that owns the upload', async () => {
    const shared = onRedis();
    const [owner, other, { user }] = await Promise.all([startGateway(shared), startGateway(shared), accountWith()]);
    const tus = { authorization: basic(user, 'secret'), 'tus-resumable': '1.0.0' };
    const { json } = await owner.request('POST', '/uploads', { headers: { ...tus, 'upload-length': 200_000 } });
    const patch = (offset: number, size: number) => {
      const headers = { ...tus, 'content-type': 'application/offset+octet-stream', 'upload-offset': offset };
      return statusesOf('PATCH', other.url + json.href, headers, 'x'.repeat(size));
    };
    expect([await patch(5, 10), await patch(0, 10), await patch(5, 100_000), await patch(10, 100_000)]).toEqual([
      [409],
      [100, 204],
      [409],
      [100, 204],
    ]);
  });

  it("is deferred in a host application, but not on the host's own routes", async () => {
    const app = Fastify();
    onTestFinished(() => app.close());
    app.post('/own', { onRequest: async (_request, reply) => reply.code(403).send() }, () => '');
    await app.register(lemonadeGateway, { prefix: '/imap', ...upstreamOf() });
    const url = await app.listen({ host: '127.0.0.1', port: 0 });
    expect(await statusesOf('PUT', `${url}/imap/mail/INBOX/`, MESSAGE_TYPE)).toEqual([401]);
    expect(await statusesOf('POST', `${url}/own`, MESSAGE_TYPE)).toEqual([100, 403]);
  });
});

describe('HTTP/2', () => {
  it('defers 100 Continue, and serves other streams beside a large upload', async () => {
    const { certFile, keyFile } = authority.issue();
    const [{ url }, { user }] = [await startGateway({ tlsCert: certFile, tlsKey: keyFile }), await accountWith()];
    const session = connect(url, { ca: authority.cert, maxSessionMemory: 100 });
    onTestFinished(() => void session.destroy());
    async function put(headers: object, body: string) {
      const stream = session.request({ ':method': 'PUT', ':path': '/mail/INBOX/', ...EXPECT, ...headers });
      const statuses: unknown[] = [];
      stream.on('continue', () => statuses.push(100) && stream.end(body));
      const [answer] = await once(stream.resume(), 'response');
      return [...statuses, answer[':status']];
    }
    const login = { ...MESSAGE_TYPE, authorization: basic(user, 'secret') };
    expect(await Promise.all([put(login, largeMessage(14)), put(MESSAGE_TYPE, MAIL), put(login, MAIL)])).toEqual([
      [100, 201],
      [401],
      [100, 201],
    ]);
  });

  async function serveLargeAnswers(answer: Buffer) {
    const app: any = Fastify({ http2: true });
    limitSessionMemory(app);
    app.get('/', (_request: unknown, reply: any) => reply.send(Readable.from([answer], { objectMode: false })));
    const session = connect(await app.listen({ host: '127.0.0.1', port: 0 }));
    onTestFinished(() => {
      session.destroy();
      return app.close();
    });
    async function begin() {
      const stream = session.request({ ':path': '/' });
      await once(stream, 'response');
      return stream;
    }
    return { session, begin };
  }

  it('opens a stream while a 14 MB answer is unread', async () => {
    const answer = Buffer.alloc(14_000_000, 'abcdefg');
    const { begin } = await serveLargeAnswers(answer);
    for (const stream of [await begin(), await begin()]) expect(answer.equals(await buffer(stream))).toBe(true);
  });

  it('retires a connection before cancelled answers use up its memory, and finishes the running ones', async () => {
    const { session, begin } = await serveLargeAnswers(Buffer.alloc(1_000_000));
    const [running, goaway] = [await begin(), once(session, 'goaway')];
    const cancelled = await Promise.all(Array.from({ length: 17 }, begin));
    for (const stream of cancelled) stream.close(constants.NGHTTP2_CANCEL);
    expect([(await goaway)[0], (await buffer(running)).length]).toEqual([constants.NGHTTP2_NO_ERROR, 1_000_000]);
  });
});

describe('disable-bindings', () => {
  const SMTP = { smtp: 'smtps://127.0.0.1:1' };
  const URLS = {
    post: ['/lemonade', '/lemonade/smtp'],
    websocket: ['/lemonade/ws', '/lemonade/smtp/ws'],
    soap: ['/lemonade/soap', '/lemonade/smtp/soap'],
    smtp: ['/lemonade/smtp', '/lemonade/smtp/ws', '/lemonade/smtp/soap'],
    webdav: ['/dav/', '/d%61v/INBOX'],
    rest: [
      '/mail/',
      '/m%61il/INBOX/1',
      `/mail/${'x'.repeat(200)}/`,
      '/messages',
      '/threads',
      '/changes',
      '/drafts',
      '/ticket',
    ],
    events: ['/events'],
    uploads: ['/uploads', '/uploads/x'],
    outbox: ['/outbox'],
  };
  const ALL = [...new Set(Object.values(URLS).flat())];

  it.each(Object.entries(URLS))('turns off %s and nothing else, also in the descriptions', async (name, urls) => {
    const app = Fastify();
    onTestFinished(() => app.close());
    await app.register(lemonadeGateway, { prefix: '/imap', ...upstreamOf(), ...SMTP, disableBindings: [name] });
    const get = (path: string) => app.inject(`/imap${path}`);
    const off: string[] = [];
    for (const url of ALL) if ((await get(url)).body.includes(`The ${name} binding is turned off`)) off.push(url);
    expect(off.sort()).toEqual(urls.toSorted());
    const { bindings } = (await get('/.well-known/lemonade')).json();
    const offered = Object.values<any>(bindings).map(({ href }) => href.slice('/imap'.length));
    const documented = Object.keys((await get('/openapi.json')).json().paths);
    expect([...offered, ...documented].filter((path) => urls.includes(path))).toEqual([]);
    expect([offered.length > 7, documented.includes('/session')]).toEqual([true, true]);
    expect((await get('/')).statusCode).toBe(name === 'rest' ? 404 : 200);
  });

  it('leaves on only the routes that belong to no binding', async () => {
    const [app, routes] = [Fastify(), new Set<string>()];
    onTestFinished(() => app.close());
    app.addHook('onRoute', ({ url }) => void routes.add(url));
    const everything = { console: true, pushTargets: 'loopback' };
    await app.register(lemonadeGateway, { ...upstreamOf(), ...SMTP, ...everything });
    const left = [...routes].filter((url) => !disabledBindingAt(url, BINDINGS)).map((url) => url.split('/')[1]);
    // A new route belongs either here, or to a binding in disabled-bindings.ts.
    const shared =
      ' .well-known console docs healthz metrics oauth openapi.json readyz session sessions subscriptions tokens';
    expect([...new Set(left)].sort()).toEqual(shared.split(' '));
  });

  it('refuses a WebSocket, and ends resuming with the last transport', async () => {
    const { url } = await startGateway({ disableBindings: 'POST, websocket' });
    const upgrade = { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-version': 13 };
    const request = beginRequest('GET', `${url}/lemonade/ws`, { headers: upgrade }).setHeader('connection', 'upgrade');
    const answers = [await answerTo(request.end()), await send('POST', `${url}/lemonade/resume`)];
    expect(answers.map(({ status, json }) => [status, json.code])).toEqual(Array(2).fill([404, 'not_found']));
  });
});
