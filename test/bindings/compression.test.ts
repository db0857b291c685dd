import { PassThrough, Readable } from 'node:stream';
import { brotliDecompressSync, createGunzip, gunzipSync, gzipSync } from 'node:zlib';
import Fastify from 'fastify';
import { expect, it, onTestFinished } from 'vitest';
import { compressAnswers } from '../../src/bindings/http/compress-answers.js';
import { handleError } from '../../src/bindings/http/error-handler.js';
import lemonadeGateway from '../../src/index.js';
import { clientOf, upstreamOf } from '../support/gateway.js';
import { type Answer, basic, beginRequest, responseTo, send } from '../support/http.js';
import { accountWith, message, numbered } from '../support/mail.js';
import { restOn } from '../support/servers.js';

const MAIL = [message('Long', 'Twelve crates of lemons.\r\n'.repeat(200)), ...numbered(8)];
const accepting = (codings: string, more = {}) => ({ headers: { 'accept-encoding': codings, ...more } });
const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync };
const decoded = ({ headers, bytes }: Answer) => DECODERS[headers['content-encoding'] as 'br'](bytes).toString();

it('compresses reads of mail, in the coding that the client prefers', async () => {
  const { rest, gateway } = await restOn('Dovecot', MAIL);
  for (const [method, path, more] of [
    ['GET', '/mail/INBOX/', {}],
    ['GET', '/mail/INBOX/allmsgs', { accept: 'application/x-ndjson' }],
    ['GET', '/mail/INBOX/allmsgs?progress=true', {}],
    ['GET', '/mail/INBOX/1/html', {}],
    ['PROPFIND', '/dav/INBOX/', { depth: 1 }],
  ] as const) {
    const plain = await rest(method, path, { headers: more });
    expect([plain.headers['content-encoding'], plain.headers.vary]).toEqual([
      undefined,
      expect.stringContaining('Accept-Encoding'),
    ]);
    for (const coding of ['br', 'gzip'])
      expect(decoded(await rest(method, path, accepting(coding, more)))).toBe(plain.text);
  }
  for (const [header, coding] of [
    ['gzip, deflate, br', 'br'],
    ['br;q=0.5, GZIP', 'gzip'],
    ['*, br;q=0', 'gzip'],
    ['gzip;q=0.1, identity', undefined],
    ['zstd', undefined],
    ['', undefined],
  ])
    expect((await rest('GET', '/mail/INBOX/', accepting(`${header}`))).headers['content-encoding']).toBe(coding);
  await expect.poll(async () => (await gateway.request('GET', '/metrics')).text).toMatch(/^lemonade_buffer_bytes 0$/m);
});

it('keeps HEAD and conditions working across codings', async () => {
  const { rest } = await restOn('Dovecot', MAIL);
  const path = '/mail/INBOX/1/json';
  const [plain, packed] = [await rest('GET', path), await rest('GET', path, accepting('br'))];
  const described = {
    etag: `W/${plain.headers.etag}`,
    'content-length': `${packed.bytes.length}`,
    'content-encoding': 'br',
  };
  expect([packed.headers, (await rest('HEAD', path, accepting('br'))).headers]).toMatchObject([described, described]);
  for (const { etag } of [plain.headers, packed.headers]) {
    const { status, headers } = await rest('GET', path, accepting('gzip', { 'if-none-match': etag }));
    expect([status, headers.etag, headers.vary, headers['content-encoding']]).toEqual([
      304,
      etag,
      packed.headers.vary,
      undefined,
    ]);
  }
  const change = { headers: { 'if-match': packed.headers.etag }, body: { flags: ['\\Flagged'] } };
  expect((await rest('PUT', '/mail/INBOX/1/flags', change)).status).toBe(200);
  expect((await rest('DELETE', '/mail/INBOX/1', { headers: change.headers })).status).toBe(412);
});

it('leaves raw content, ranges and event streams as they are, and all else when its buffers are full', async () => {
  const { rest, gateway, user } = await restOn('Dovecot', MAIL, { maxAccountMemory: '2MiB' });
  for (const path of ['/mail/INBOX/1', '/mail/INBOX/1/body/1', '/dav/INBOX/1.eml']) {
    const { headers, text } = await rest('GET', path, accepting('gzip'));
    expect([headers['content-length'], text]).toEqual([`${text.length}`, expect.stringContaining('Twelve')]);
    const tail = await rest('GET', path, accepting('gzip', { range: 'bytes=100-', 'if-range': headers.etag }));
    expect([tail.status, tail.text]).toEqual([206, text.slice(100)]);
  }
  const events = beginRequest(
    'GET',
    `${gateway.url}/events`,
    accepting('gzip', { authorization: basic(user, 'secret') }),
  );
  const { headers } = await responseTo(events.end());
  events.destroy();
  expect([headers['content-type'], headers['content-encoding']]).toEqual(['text/event-stream', undefined]);
  expect((await rest('GET', '/mail/INBOX/', accepting('br'))).json.messages).toHaveLength(9);
  expect((await rest('GET', '/mail/INBOX/', accepting('gzip'))).headers['content-encoding']).toBe('gzip');
});

it("keeps a host's compression off its answers", async () => {
  const host = Fastify();
  onTestFinished(() => host.close());
  host.addHook('onSend', async ({ headers }, reply, payload) => {
    if (!headers['accept-encoding']?.includes('gzip')) return payload;
    reply.header('content-encoding', 'gzip');
    return gzipSync(payload as string);
  });
  host.get('/own', () => 'The host');
  await host.register(lemonadeGateway, { prefix: '/apps/imap', ...upstreamOf() });
  const root = await host.listen({ host: '127.0.0.1', port: 0 });
  const [{ request }, { user }] = [clientOf(`${root}/apps/imap`), await accountWith(MAIL)];
  const login = await request('POST', '/session', { ...accepting('gzip'), body: { user, password: 'secret' } });
  expect([login.status, login.headers['content-encoding']]).toEqual([201, undefined]);
  const page = await request('GET', '/mail/INBOX/', { ...accepting('gzip'), cookie: login.cookie });
  expect(JSON.parse(decoded(page)).messages).toHaveLength(9);
  expect(decoded(await send('GET', `${root}/own`, accepting('gzip')))).toBe('The host');
});

/** Every route answers with what `body` returns. */
async function serving(body: () => string | Readable) {
  const app = Fastify({ forceCloseConnections: true }).setErrorHandler(handleError);
  onTestFinished(() => app.close());
  const held = { bytes: 0 };
  const resize = (bytes: number) => Boolean(Object.assign(held, { bytes }));
  compressAnswers(app, () => ({ inMemory: () => ({ resize, tryResize: resize }), onDisk: () => ({ resize }) }));
  for (const url of ['/mail/x', '/tokens', '/mailings'])
    app.all(url, (_, reply) => reply.type('application/mbox').send(body()));
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  return {
    held,
    ask: (method = 'GET', path = '/mail/x') => responseTo(beginRequest(method, url + path, accepting('gzip')).end()),
  };
}

it('compresses no write, and no route that is not listed', async () => {
  const { ask } = await serving(() => 'secret'.repeat(1000));
  const answers = [await ask(), await ask('POST'), await ask('GET', '/tokens'), await ask('GET', '/mailings')];
  expect(answers.map(({ headers }) => headers['content-encoding'])).toEqual(['gzip', undefined, undefined, undefined]);
});

it('flushes each piece of a stream, and passes a failure on in either direction', async () => {
  let source = new PassThrough();
  const { ask, held } = await serving(() => source);
  for (const failing of ['source', 'client']) {
    source = new PassThrough();
    source.write('first\n');
    const response = await ask();
    const pieces = response.pipe(createGunzip())[Symbol.asyncIterator]();
    expect(`${(await pieces.next()).value}`).toBe('first\n');
    source.write('second\n');
    expect([`${(await pieces.next()).value}`, held.bytes > 0]).toEqual(['second\n', true]);
    response.on('error', () => {});
    (failing === 'source' ? source : response).destroy(new Error('cut'));
    await expect
      .poll(() => [response.destroyed, response.complete, source.destroyed, held.bytes])
      .toEqual([true, false, true, 0]);
  }
});

it('answers with a plain problem if a stream fails before its first byte', async () => {
  const { ask } = await serving(
    () =>
      new Readable({
        read() {
          this.destroy(new Error('broken'));
        },
      }),
  );
  const { statusCode, headers } = await ask();
  expect([statusCode, headers['content-encoding']]).toEqual([500, undefined]);
});
