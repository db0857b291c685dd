import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import Fastify from 'fastify';
import { expect, it, onTestFinished } from 'vitest';
import lemonadeGateway from '../../src/index.js';
import { PASSWORD } from '../support/dovecot.js';
import { listen } from '../support/events.js';
import { startGateway, upstreamOf } from '../support/gateway.js';
import { basic, send } from '../support/http.js';
import { accountWith, message, newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { gmail } from '../support/profiles/gmail.js';
import { append, restOn } from '../support/servers.js';
import { sinkForTest } from '../support/submission.js';

const RIGHTS = ['read', 'write', 'draft', 'send'];
const HELLO = { from: 'ann@example.org', to: 'bo@example.com', subject: 'Hello', text: 'Hi.' };
const TUS = { 'tus-resumable': '1.0.0' };

/** Makes a token with `rest`, and gives requests that carry it. */
async function tokenFrom(rest, gateway, body: object) {
  const { status, json } = await rest('POST', '/tokens', { body });
  expect(status, JSON.stringify(json)).toBe(201);
  const headers = { authorization: `Bearer ${json.token}` };
  const on =
    (node) =>
    (method: string, path: string, options: any = {}) =>
      node.request(method, path, { ...options, headers: { ...headers, ...options.headers } });
  return { ...json, headers, on, call: on(gateway) };
}

async function setUp(server: any = 'Dovecot') {
  const sink = await sinkForTest();
  const account = await restOn(server, [message('Hidden in INBOX')], { smtp: sink.smtp, pollInterval: '1s' });
  await account.meanwhile('CREATE Open', 'CREATE Hidden');
  await append(account.direct, [message('Shown')], 'Open');
  await append(account.direct, [message('Hidden too')], 'Hidden');
  const token = (scope: string[], mailboxes?: string[]) =>
    tokenFrom(account.rest, account.gateway, { scope, mailboxes });
  return { ...account, sink, token };
}

/** The rights of which a route needs one. It is written apart from the routes, so that a new one must be thought about. */
function rightsFor(method: string, url: string): string[] | 'no login' {
  if (method === 'OPTIONS' || url === '/mail/*' || url === '/ticket') return 'no login';
  if (/^\/(?:$|\.well-known|docs|openapi|health|ready|metrics|console|oauth|favicon)/.test(url)) return 'no login';
  const isRead = /GET|HEAD|PROPFIND|SEARCH/.test(method);
  if (url.endsWith('/soap') && isRead) return 'no login';
  if (url === '/session' && isRead) return RIGHTS;
  if (url.startsWith('/dav') && /^(?:POST|PATCH|LOCK|UNLOCK)$/.test(method)) return RIGHTS;
  if (url.startsWith('/uploads')) return ['draft', 'send'];
  if (url.startsWith('/drafts')) return ['draft'];
  if (url === '/outbox') return ['send'];
  if (url.endsWith('/ticket') || url.startsWith('/subscriptions')) return ['read'];
  if (url.endsWith('/import')) return ['write'];
  if (url.endsWith('/quota') && !isRead) return [];
  return /^\/(?:mail|dav|messages|threads|changes|events)\b/.test(url) ? [isRead ? 'read' : 'write'] : [];
}

it('lets each right use its routes and no others, nor one that declares nothing', async () => {
  const app = Fastify();
  onTestFinished(() => app.close());
  const routes: [any, string][] = [];
  app.addHook('onRoute', ({ method, url }) => void routes.push(...[method].flat().map((each): any => [each, url])));
  // The walk is about who gets in, so the handlers behind the check do not run.
  app.addHook('preValidation', async ({ headers, url }, reply) => {
    if (headers['x-walk'] && !/^\/(?:lemonade|session(?!s))/.test(url)) return reply.code(204).send();
  });
  await app.register(lemonadeGateway, { ...upstreamOf(), smtp: 'smtp+plain://127.0.0.1:1', console: false });
  const user = newUser();
  const wrong: string[] = [];
  const origin = await app.listen({ port: 0, host: '127.0.0.1' });
  for (const right of RIGHTS) {
    const made = await send('POST', `${origin}/tokens`, {
      headers: { authorization: basic(user, PASSWORD) },
      body: { scope: [right] },
    });
    for (const [method, url] of routes) {
      const needed = rightsFor(method, url);
      // Without an upgrade or a stream's id, these have nothing to open.
      if (needed === 'no login' || /\/ws$|\/resume/.test(url)) continue;
      const headers = { authorization: `Bearer ${made.json.token}`, 'x-walk': '1', ...TUS };
      const [type, payload] = url.endsWith('/soap')
        ? ['text/xml', '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><NOOP/></Body></Envelope>']
        : url.startsWith('/lemonade')
          ? ['application/vnd.lemonade', 'a NOOP\r\n']
          : ['application/json', url === '/session' ? JSON.stringify({ user, password: PASSWORD }) : '{}'];
      const body = /POST|PATCH/.test(method) && { payload, headers: { ...headers, 'content-type': type } };
      const answer = await app.inject({ method, url: url.replace(/:\w+|\*/g, '1'), headers, ...body });
      const isRefused = [403, 405].includes(answer.statusCode) || answer.body.includes('closed to tokens');
      if (needed.includes(right) ? answer.statusCode >= 300 : !isRefused)
        wrong.push(`${right} ${method} ${url} ${answer.statusCode} ${answer.body.slice(0, 200)}`);
    }
  }
  expect([routes.length > 100, wrong]).toEqual([true, []]);
});

it.each(['Dovecot', 'Dovecot without extensions'])('on %s, shows a token its mailboxes alone', async (server) => {
  const { token, rest, stored, sink, gateway } = await setUp(server);
  const { call, headers } = await token(RIGHTS, ['Open', 'New']);
  const { state } = (await rest('GET', '/changes?since=0')).json;
  for (const [method, path, more] of [
    ['GET', '/mail/?fields=deleted'],
    ['GET', '/messages'],
    ['GET', '/threads?mailbox=Open'],
    ['GET', '/changes?since=0'],
    ['GET', `/changes?since=${state}`],
    ['PROPFIND', '/dav/', { depth: '1' }],
  ] as any) {
    const { status, text } = await call(method, path, { headers: more });
    expect([path, status < 300, /Hidden|INBOX/.test(text)]).toEqual([path, true, false]);
    if (!path.endsWith(state)) expect(text).toContain('Open');
  }
  // This leaves INBOX selected on the pooled connection.
  await rest('PATCH', '/mail/INBOX/1/flags', { body: { add: ['$One'] } });
  for (const name of ['INBOX', 'Hidden', 'Missing']) {
    for (const [method, path, body, more] of [
      ['PATCH', `/mail/${name}/1/flags`, { add: ['seen'] }],
      ...['', '1', '1/body/1', 'changes?since=0'].map((rest) => ['GET', `/mail/${name}/${rest}`]),
      ['GET', `/mail/${name}/`, undefined, { accept: 'application/mbox' }],
      ...(server === 'Dovecot' ? [['GET', `/mail/${name}/quota`]] : []),
      ...['messages', 'threads', 'events'].map((route) => ['GET', `/${route}?mailbox=${name}`]),
      ['POST', `/mail/${name}/1/ticket`, { part: 1 }],
      ['POST', `/mail/${name}/`, message('Added'), { 'content-type': 'message/rfc822' }],
      ['POST', '/mail/Open/copy?uids=1', { to: name }],
      ['POST', '/mail/', { name }],
      ['POST', '/outbox', { ...HELLO, forward: `/mail/${name}/1` }],
      ['POST', '/drafts', { ...HELLO, attachments: [`/mail/${name}/1/body/1`] }],
      ['GET', `/dav/${name}/1.eml`],
    ] as any) {
      const { status } = await call(method, path, { body, headers: more });
      expect([method, path, status]).toEqual([method, path, 404]);
    }
  }
  const statuses = [
    await call('POST', '/mail/Open/rename', { body: { name: 'New' } }),
    await call('GET', '/mail/Open/quota'),
    await call('GET', '/mail/Open/?q=X-MAILBOX%20Hidden'),
    await call('POST', '/mail/', { body: { name: 'New' } }),
    await call('POST', '/mail/Open/copy?uids=1', { body: { to: 'New' } }),
  ].map(({ status }) => status);
  expect(statuses).toEqual([403, expect.toBeOneOf([403, 501]), 400, 201, 200]);
  const sent = await call('POST', '/outbox', { body: { ...HELLO, forward: '/mail/Open/1' } });
  expect([sent.json.copy, sent.json.warnings, await stored('ALL', 'Sent')]).toEqual([null, [], [1]]);
  expect([await stored('SEEN'), await stored('ALL', 'Hidden'), sink.deliveries.length]).toEqual([[], [1], 1]);

  const [wide, narrow] = [
    await listen(`${gateway.url}/events`, { headers: (await token(['read'])).headers }),
    await listen(`${gateway.url}/events`, { headers }),
  ];
  expect([await wide.next(), await narrow.next()]).toEqual([['ready'], ['ready']]);
  const add = (name: string) => rest('PUT', `/mail/${name}/new.eml`, { body: message('Later') });
  await add('INBOX');
  expect(await wide.next()).toEqual(['added INBOX 2 Later']);
  await add('Open');
  expect(await narrow.next()).toEqual(['added Open 2 Later']);
});

it('opens no WebSocket tunnel and no CONNECT, and reaches a nested mailbox by WebDAV', async () => {
  const { rest, gateway, server, direct, user } = await restOn('Dovecot');
  const [{ delimiter }] = (await rest('GET', '/mail/')).json.mailboxes;
  await rest('POST', '/mail/', { body: { name: `Work${delimiter}Open` } });
  await append(direct, [message('Shown')], `Work${delimiter}Open`);
  const { call, headers } = await tokenFrom(rest, gateway, { scope: RIGHTS, mailboxes: [`Work${delimiter}Open`] });
  expect((await call('GET', '/dav/Work/Open/1.eml')).text).toContain('Shown');
  await expect(listen(`${gateway.url}/lemonade/ws`, { headers }, 'WebSocket')).rejects.toThrow('403');

  const path = `127.0.0.1:${server.imapsPort}`;
  const proxy = await startGateway({ connect: path });
  const { token } = await tokenFrom(proxy.as(user), proxy, { scope: RIGHTS });
  const connecting = request(proxy.url, {
    method: 'CONNECT',
    path,
    headers: { 'proxy-authorization': `Bearer ${token}` },
  });
  const [{ statusCode }, socket] = await once(connecting.end(), 'connect');
  socket.destroy();
  expect(statusCode).toBe(403);
});

it("on Gmail, searches no All Mail and shows no label outside a token's mailboxes", async () => {
  const { token } = await setUp(gmail({ labels: new Map([[1, ['Hidden', 'Open']]]) }));
  const { call } = await token(['read'], ['Open']);
  const { messages } = (await call('GET', '/messages?fields=labels')).json;
  expect(messages).toMatchObject([{ subject: 'Shown', labels: ['Open'] }]);
});

it('reads no mail for a token that may only send or draft, and keeps its keys and uploads apart', async () => {
  const { token, rest, sink } = await setUp();
  const [sender, drafter, mover] = [await token(['send']), await token(['draft']), await token(['write', 'draft'])];
  const file = { filename: 'a.txt', content: 'YQ==' };
  const { href } = (await drafter.call('POST', '/drafts', { body: { ...HELLO, attachments: [file] } })).json;
  const replaced = await drafter.call('PUT', href, { body: (await drafter.call('GET', href)).json });
  const upload = await rest('POST', '/uploads', { headers: { ...TUS, 'upload-length': 0 } });
  const statuses = [
    replaced,
    await sender.call('POST', '/outbox', { body: { ...HELLO, forward: '/mail/INBOX/1' } }),
    await sender.call('POST', '/outbox', { body: { ...HELLO, attachments: ['/mail/INBOX/1/body/1'] } }),
    await sender.call('POST', '/outbox', { body: { draft: replaced.json.href } }),
    await drafter.call('POST', '/drafts', { body: { reply: '/mail/INBOX/1', quote: true } }),
    await mover.call('POST', '/mail/INBOX/copy?uids=1', { body: { to: 'Drafts' } }),
    await mover.call('POST', '/mail/INBOX/storeflags?text=Hello', { body: { add: ['seen'] } }),
    await sender.call('POST', '/outbox', { body: { ...HELLO, attachments: [upload.json.href] } }),
    await sender.call('POST', '/outbox', { body: HELLO }),
  ].map(({ status }) => status);
  expect([statuses, sink.deliveries.length]).toEqual([[200, 403, 403, 403, 403, 403, 403, 404, 201], 1]);

  const keyed = { body: { to: 'Hidden' }, headers: { 'idempotency-key': 'one' } };
  await rest('POST', '/mail/INBOX/copy?uids=1', keyed);
  expect((await (await token(['write'], ['Open'])).call('POST', '/mail/INBOX/copy?uids=1', keyed)).status).toBe(404);
});

it('lets a token neither read annotations by writing one, nor choose which mailbox is Drafts or Sent', async () => {
  const { token, rest } = await setUp('Cyrus');
  const annotate = (call, name: string, annotations: object) =>
    call('PATCH', `/mail/${name}/annotations`, { body: { annotations } });
  await annotate(rest, 'Hidden', { '/private/comment': 'Secret' });
  const [writer, narrow] = [await token(['write', 'draft']), await token(RIGHTS, ['Open'])];
  const changed = await annotate(writer.call, 'Hidden', { '/shared/comment': 'Mine' });
  const statuses = [
    await annotate(writer.call, 'Hidden', { 'Private/SpecialUse': '\\Drafts' }),
    await writer.call('GET', '/drafts/1'),
    await annotate(narrow.call, 'Open', { '/private/specialuse': '\\Sent' }),
    await annotate((await token(['read', 'write'])).call, 'Open', { '/private/specialuse': '\\Archive' }),
  ].map(({ status }) => status);
  expect([statuses, changed.json.annotations]).toEqual([[403, 404, 403, 200], { '/shared/comment': 'Mine' }]);
});

it('outlives its session and a new secret, and ends on every node with its streams, waits and tickets', async () => {
  const [{ user }, options] = [await accountWith([message('One')]), onRedis()];
  const one = await startGateway(options);
  const other = await startGateway({ ...options, secret: `${randomUUID()},${options.secret}` });
  const cookie = await one.logIn(user);
  const bySession = (method, path, more) =>
    one.request(method, path, { ...more, cookie, headers: { 'idempotency-key': 'k' } });
  const token = await tokenFrom(bySession, one, { name: 'script', scope: ['read'] });
  expect((await tokenFrom(bySession, one, { name: 'script', scope: ['read'] })).token).toBe(token.token);
  await one.request('DELETE', '/session', { cookie });
  const ticket = (await token.call('POST', '/mail/INBOX/1/ticket', { body: { part: 1 } })).json;
  expect([ticket.imapUrl, (await send('GET', ticket.url)).status]).toEqual([null, 200]);
  const waiting = token.call('GET', '/messages?wait=60&subject=Never');
  const stream = await listen(`${one.url}/events`, { headers: token.headers });
  await stream.next();

  const [owner, namesake] = [other.as(user), other.as(user.toUpperCase())];
  expect((await owner('GET', '/tokens')).json.tokens).toMatchObject([
    { id: token.id, name: 'script', mailboxes: null },
  ]);
  expect([
    (await namesake('GET', '/tokens')).json.tokens,
    (await namesake('DELETE', `/tokens/${token.id}`)).status,
  ]).toEqual([[], 404]);
  expect((await token.on(other)('GET', '/mail/')).status).toBe(200);
  expect((await owner('DELETE', `/tokens/${token.id}`)).status).toBe(204);
  expect([await stream.next(), (await waiting).status, (await send('GET', ticket.url)).status]).toEqual([[], 401, 404]);
  expect([(await token.call('GET', '/mail/')).status, (await owner('GET', '/tokens')).json.tokens]).toEqual([401, []]);
  expect([`${one.log}${other.log}`.includes(token.token), `${other.log}`.includes('"revoked"')]).toEqual([false, true]);
});

it('expires, which closes its stream and frees its place', async () => {
  const gateway = await startGateway({ maxTokens: 1, maxTokenDays: 1 });
  const rest = gateway.as(newUser());
  const create = async (more = {}) => (await rest('POST', '/tokens', { body: { scope: ['read'], ...more } })).status;
  expect([
    await create({ expiresIn: 86_401 }),
    await create({ scope: ['admin'] }),
    await create({ mailboxes: [] }),
  ]).toEqual([400, 400, 400]);
  const token = await tokenFrom(rest, gateway, { scope: ['read'], expiresIn: 2 });
  expect(await create()).toBe(429);
  const stream = await listen(`${gateway.url}/events`, { headers: token.headers }, 'WebSocket');
  expect([await stream.next(2), (await token.call('GET', '/mail/')).status]).toEqual([['ready'], 401]);
  await expect.poll(create).toBe(201);
});

it.each([false, true])("lists and ends an account's sessions, with Redis: %s", async (isShared) => {
  const [user, options] = [newUser(), isShared ? onRedis() : {}];
  const one = await startGateway(options);
  const other = isShared ? await startGateway({ ...options, secret: `${randomUUID()},${options.secret}` }) : one;
  const cookies = [await one.logIn(user), await other.logIn(user), await one.logIn(user.toUpperCase())];
  const { sessions } = (await other.request('GET', '/sessions', { cookie: cookies[1] })).json;
  expect(sessions.map(({ current }) => current)).toEqual([false, true]);
  const stream = await listen(`${one.url}/events`, { cookie: cookies[0] });
  await stream.next();
  const ended = await other.request('DELETE', '/sessions', { cookie: cookies[1] });
  expect([ended.status, ended.cookie, await stream.next()]).toEqual([204, '', []]);
  const answers = await Promise.all(cookies.map((cookie) => one.request('GET', '/session', { cookie })));
  expect(answers.map(({ status }) => status)).toEqual([401, 401, 200]);
});
