import cookie from '@fastify/cookie';
import websocket from '@fastify/websocket';
import Fastify, { type FastifyInstance } from 'fastify';
import { describe, expect, it, onTestFinished } from 'vitest';
import lemonadeGateway from '../src/index.js';
import { clientOf, upstreamOf } from './support/gateway.js';
import { basic, send } from './support/http.js';
import { webSocketClient } from './support/imap-client.js';
import { accountWith, deliver, newUser, numbered } from './support/mail.js';
import { startScriptedServer } from './support/scripted-server.js';

const PREFIX = '/apps/imap';

async function withOwnPlugins(app: FastifyInstance) {
  await app.register(cookie);
  await app.register(websocket);
}

describe.each([
  ['a bare host', {}, async () => {}],
  ['a host with its own cookies, WebSockets and router options', { ignoreTrailingSlash: true }, withOwnPlugins],
])('the plugin under a prefix in %s', (_, routerOptions, prepare) => {
  async function startHost() {
    const log: string[] = [];
    const app = Fastify({ routerOptions, logger: { stream: { write: (line) => log.push(line) } } });
    onTestFinished(() => app.close());
    await prepare(app);
    app.post('/echo', (request) => request.body);
    app.setNotFoundHandler((_request, reply) => reply.code(404).send('not in the host'));
    await app.register(lemonadeGateway, { prefix: PREFIX, ...upstreamOf() });
    const root = await app.listen({ host: '127.0.0.1', port: 0 });
    return { app, root, log, gateway: clientOf(root + PREFIX) };
  }

  it('keeps its cookie and every href under the prefix', async () => {
    const { root, gateway } = await startHost();
    const { user } = await accountWith(numbered(2));
    const { cookie, headers } = await gateway.post(`a LOGIN ${user} secret\r\n`);
    expect(headers['set-cookie']?.[0]).toContain(`Path=${PREFIX};`);
    const get = async (path: string) => (await send('GET', root + path, { cookie })).json;

    const { rest } = (await get(`${PREFIX}/.well-known/lemonade`)).bindings;
    const [{ href }] = (await get(rest.href)).mailboxes;
    expect((await get((await get(`${href}?limit=1`)).next)).messages).toMatchObject([{ uid: 1 }]);
    expect((await send('PUT', root + href, { cookie, body: numbered(1)[0] })).headers.location).toBe(
      `${PREFIX}/mail/INBOX/3`,
    );
    expect((await get(rest.openapi)).servers).toEqual([{ url: PREFIX }]);
    expect((await gateway.request('DELETE', '/mail/INBOX/1/', { cookie })).status).toBe(404);
  });

  it("serves WebSockets, and keeps their tokens out of the host's log", async () => {
    const { gateway, log } = await startHost();
    const { streamToken } = (
      await gateway.request('POST', '/session/stream-token', { cookie: await gateway.logIn(newUser()) })
    ).json;
    const client = await webSocketClient(gateway.url, {
      query: `?streamToken=${streamToken}`,
      protocols: ['chat', 'imap'],
    });
    expect([client.socket.protocol, await client.command('a SELECT INBOX')]).toEqual([
      'imap',
      expect.stringMatching(/^a OK/m),
    ]);
    await gateway.request('GET', `/nowhere?streamToken=${streamToken}`);
    expect(log.join('')).toContain('/lemonade/ws');
    expect(log.join('')).not.toContain(streamToken);
  });

  it("serves a mailbox whose name is longer than the host's router allows", async () => {
    const { gateway } = await startHost();
    const { user, direct } = await accountWith();
    const name = `Very/${'long'.repeat(50)}`;
    await direct.command(`a CREATE ${name}`);
    await deliver(direct, numbered(1), name);
    const url = `/mail/${encodeURIComponent(name)}/`;
    expect((await gateway.as(user)('PATCH', `${url}1/flags`, { body: { add: ['seen'] } })).json.flags).toEqual([
      '\\Seen',
    ]);
    expect((await gateway.as(user)('PUT', url, { body: numbered(1)[0] })).json.uid).toBe(2);
    expect((await gateway.as(user)('GET', url)).json).toMatchObject({ name, total: 2, unseen: 1 });
  });

  it("leaves the host's own routes as they were", async () => {
    const { root } = await startHost();
    const echoed = await send('POST', `${root}/echo`, {
      body: { a: 1 },
      headers: { origin: 'https://elsewhere.example' },
    });
    expect([echoed.json, echoed.headers['cache-control']]).toEqual([{ a: 1 }, undefined]);
    expect(await (await fetch(`${root}/mail/`)).text()).toBe('not in the host');
  });

  it("answers the host's injected requests", async () => {
    const { app } = await startHost();
    const { user } = await accountWith(numbered(1));
    const headers = { authorization: basic(user, 'secret') };
    expect((await app.inject({ url: `${PREFIX}/mail/INBOX/1`, headers })).body).toBe(numbered(1)[0]);
    const flags = await app.inject({
      method: 'PUT',
      url: `${PREFIX}/mail/INBOX/1/flags`,
      headers,
      payload: { flags: ['seen'] },
    });
    expect(flags.json().flags).toEqual(['\\Seen']);
    const tunnel = await app.inject({
      method: 'POST',
      url: `${PREFIX}/lemonade`,
      headers: { 'content-type': 'application/vnd.lemonade' },
      payload: 'a NOOP',
    });
    expect(tunnel.body).toMatch(/^a OK/m);
  });
});

it('names an option that is wrong', async () => {
  const register = async (options: any) => void (await Fastify().register(lemonadeGateway, options));
  await expect(register({ imap: 'imaps://x', maxLiteral: 'lots' })).rejects.toThrow(
    /^The option maxLiteral must be a size/,
  );
  await expect(register({ imap: 'imaps://x', port: 1 })).rejects.toThrow('The option port is not a setting.');
});

it('shares no queue or session between two mounted plugins', async () => {
  const held: (() => void)[] = [];
  const { imap } = await startScriptedServer([
    [/SEARCH/, ({ socket, tag }) => void held.push(() => socket.write(`* SEARCH\r\n${tag} OK done\r\n`))],
  ]);
  const app = Fastify();
  onTestFinished(() => app.close());
  await withOwnPlugins(app);
  for (const prefix of ['/one', '/two']) await app.register(lemonadeGateway, { prefix, imap });
  const root = await app.listen({ host: '127.0.0.1', port: 0 });
  const [one, two] = [clientOf(`${root}/one`), clientOf(`${root}/two`)];
  const expunges = [one, two].map((gateway) => gateway.as('u')('POST', '/mail/INBOX/expunge', { body: {} }));
  await expect.poll(() => held.length).toBe(2);
  for (const answer of held) answer();
  expect((await Promise.all(expunges)).map(({ status }) => status)).toEqual([200, 200]);
  expect((await two.request('GET', '/session', { cookie: await one.logIn('u') })).status).toBe(401);
});
