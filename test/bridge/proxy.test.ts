import { createServer as createHttpServer } from 'node:http';
import { connect, createServer, type Socket } from 'node:net';
import { ReadableStream } from 'node:stream/web';
import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { createTransport } from 'nodemailer';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ProxyDialer } from '../../src/bridge/proxy/dialer.js';
import { ForwardedFetch } from '../../src/bridge/proxy/forwarded-fetch.js';
import { createTrust } from '../../src/common/trust.js';
import { outboundProxy } from '../../src/config/proxy-url.js';
import { startTestBridge } from '../support/bridge.js';
import { sharedAuthority } from '../support/certificates.js';
import { startFrailLink } from '../support/frail-link.js';
import { sharedGateway } from '../support/gateway.js';
import { plainClient } from '../support/imap-client.js';
import { literal, literalIn, message, newUser, sha256 } from '../support/mail.js';
import { freePort } from '../support/processes.js';
import { startSink } from '../support/submission.js';
import { listenForTest } from '../support/tcp.js';
import { NO_CONNECT, startTinyproxy } from '../support/tinyproxy.js';

const TRANSPORTS = ['websocket', 'chunked', 'post'];
const LOGIN = 'BasicAuth ann hunter-2';
// Over the 1 MiB from which the POST transport streams a command.
const MAIL = message('Large', `${'x'.repeat(998)}\r\n`.repeat(1100));

const authority = sharedAuthority();
const [ca, certificate] = [authority.certFile, authority.issue('DNS:localhost,DNS:gateway.test,IP:127.0.0.1')];
const sink = await startSink();
afterAll(sink.stop);
const plain = sharedGateway({ smtp: sink.smtp });
const secure = sharedGateway({ smtp: sink.smtp, tlsCert: certificate.certFile, tlsKey: certificate.keyFile });
let plainPort: number;
beforeAll(() => {
  plainPort = Number(new URL(plain.url).port);
});

function join(near: Socket, far: Socket): void {
  for (const socket of [near, far]) socket.setNoDelay().on('error', () => {});
  near.on('close', () => far.destroy()).pipe(far);
  far.on('close', () => near.destroySoon()).pipe(near);
}

/** TLS in front of a plain port. tinyproxy has none of its own. */
async function withTls(port: number, { cert, key } = certificate): Promise<number> {
  return (await listenForTest(createTlsServer({ cert, key }, (near) => join(near, connect(port, '127.0.0.1'))))).port;
}

/** A proxy that hands each CONNECT to `answer`, for what tinyproxy cannot do. */
async function scriptedProxy(answer: (socket: Socket) => unknown) {
  const requests: { url?: string; headers: any }[] = [];
  const server = createHttpServer().on('connect', ({ url, headers }, socket) => {
    requests.push({ url, headers });
    answer(socket as Socket);
  });
  const { port, sockets } = await listenForTest(server);
  return { address: `127.0.0.1:${port}`, requests, sockets };
}
const tunnelTo = (port: number) => (socket: Socket) => {
  socket.write('HTTP/1.1 200 OK\r\n\r\n');
  join(socket, connect(port, '127.0.0.1'));
};

async function logIn(options: object, variables = {}) {
  const { port, log } = await startTestBridge(options, variables);
  const client = plainClient(port);
  expect(await client.command(`a LOGIN ${newUser()} secret`)).toMatch(/^a OK/m);
  return { client, log };
}

/** Stores and fetches a message by IMAP, and sends it by SMTP. Gives the log of the IMAP bridge. */
async function carryMail(options: object) {
  const { client, log } = await logIn(options);
  await client.command(`b APPEND INBOX ${literal(MAIL)}`);
  await client.command('c SELECT INBOX');
  expect(sha256(literalIn(await client.command('d FETCH 1 BODY[]')))).toBe(sha256(MAIL));

  const { port } = await startTestBridge({ ...options, protocol: 'smtp' });
  const user = `${newUser()}@example.com`;
  const mailer = createTransport({ host: '127.0.0.1', port, auth: { user, pass: 'secret' } });
  await mailer.sendMail({ envelope: { from: user, to: ['a@example.com'] }, raw: MAIL });
  expect(sink.from(user).map(({ bytes }) => sha256(bytes))).toEqual([sha256(MAIL)]);
  return log;
}

/** What the mail program is told in place of a greeting. The log must say the same, and neither a password. */
async function refusalWith(options: object) {
  const { port, log } = await startTestBridge(options);
  const told = await plainClient(port).closed();
  expect(told).toContain(log.at(-1).reason);
  expect(told + JSON.stringify(log)).not.toMatch(/hunter|YW5uO/);
  return told;
}

describe.each(TRANSPORTS)('the bridge over %s', (transport) => {
  it('carries IMAP and SMTP through CONNECT, with credentials', async () => {
    const { address, requests } = await startTinyproxy(LOGIN);
    await carryMail({ gateway: secure.url, ca, transport, proxy: `ann:hunter%2D2@${address}` });
    await expect.poll(() => [...new Set(requests())]).toEqual([`CONNECT ${new URL(secure.url).host}`]);
  });

  it('reaches a plain and an HTTPS gateway through an https proxy', async () => {
    const proxy = `https://localhost:${await withTls((await startTinyproxy()).port)}`;
    for (const { url } of [plain, secure]) await logIn({ gateway: url, ca, transport, proxy });
  });

  it('resumes through the proxy, and keeps its credentials out of the tunnel', async () => {
    let inside = '';
    const { address, sockets } = await scriptedProxy((socket) => {
      tunnelTo(plainPort)(socket);
      socket.on('data', (chunk) => {
        inside += chunk;
      });
    });
    const { client } = await logIn({ gateway: plain.url, transport, proxy: `ann:hunter-2@${address}` });
    for (const socket of sockets) socket.destroy();
    expect(await client.command('b SELECT INBOX')).toMatch(/^b OK/m);
    expect([inside.includes(' /lemonade'), /proxy-auth/i.test(inside)]).toEqual([true, false]);
  });

  it('names the proxy and its status when it refuses', async () => {
    const { address } = await startTinyproxy(LOGIN, NO_CONNECT);
    const options = { gateway: secure.url, transport, ca };
    const start = `No tunnel to the gateway: The proxy http://${address} answered CONNECT ${new URL(secure.url).host}`;
    expect(await refusalWith({ ...options, proxy: `ann:hunter-2@${address}` })).toBe(
      `* BYE ${start} with 403 Forbidden.\r\n`,
    );
    expect(await refusalWith({ ...options, proxy: address, protocol: 'smtp' })).toBe(
      `421 ${start} with 407 Proxy Authentication Required. Put a user and password in its URL.\r\n`,
    );
    expect(await refusalWith({ ...options, gateway: plain.url, proxy: `ann:hunter-3@${address}` })).toMatch(
      /with 40[17] .*refused the user and password/,
    );
  });
});

describe('where the proxy refuses CONNECT', () => {
  it('carries IMAP and SMTP in forwarded requests', async () => {
    const { address, requests } = await startTinyproxy(LOGIN, NO_CONNECT);
    const log = await carryMail({ gateway: plain.url, transport: 'post', proxy: `ann:hunter-2@${address}` });
    expect(log).toEqual([
      { proxy: `http://${address}`, source: '--proxy' },
      { reason: expect.stringContaining('403 Forbidden') },
      { transport: 'post' },
    ]);
    await expect.poll(requests).toContain(`POST ${plain.url}/lemonade/smtp`);
    // One for each of the two bridges.
    expect(requests().filter((line) => line.startsWith('CONNECT'))).toHaveLength(2);
  });

  it('falls back to a transport that passes, also over TLS to the proxy', async () => {
    const proxy = `https://127.0.0.1:${await withTls((await startTinyproxy(NO_CONNECT)).port)}`;
    const { log } = await logIn({ gateway: plain.url, proxy, ca });
    expect(log.at(-1).transport).toMatch(/chunked|post/);
  });

  it('says so if WebSockets were forced and do not pass', async () => {
    const { address } = await startTinyproxy(NO_CONNECT);
    expect(await refusalWith({ gateway: plain.url, transport: 'websocket', proxy: address })).toMatch(
      `but POST works. (through the proxy http://${address})`,
    );
  });

  it('goes on after the proxy has failed to reach the gateway', async () => {
    const [{ address, requests }, link] = [await startTinyproxy(NO_CONNECT), await startFrailLink(plain.url)];
    const { client } = await logIn({ gateway: link.url, transport: 'post', proxy: address });
    const before = requests().length;
    link.refuse(/^POST/);
    const answer = client.command('b SELECT INBOX');
    await expect.poll(() => requests().length).toBeGreaterThan(before + 1);
    link.refuse();
    expect(await answer).toMatch(/^b OK/m);
  });

  it.each([403, 407, 503])('names the proxy that answers forwarded requests with %i', async (status) => {
    const { port } = await listenForTest(createHttpServer((_, response) => response.writeHead(status).end('hunter-2')));
    const told = await refusalWith({ gateway: plain.url, proxy: `ann:hunter-2@127.0.0.1:${port}` });
    expect([told.includes(`proxy http://127.0.0.1:${port}`), told.includes(` ${status} `)]).toEqual([true, true]);
  });

  it('limits the uploads that it holds, and frees what a refused one held', async () => {
    const proxy: any = outboundProxy.parse((await startTinyproxy()).address);
    const dialer = new ProxyDialer(proxy, new URL(plain.url), createTrust(undefined), 5000, { info() {} });
    const forwarded = new ForwardedFetch(dialer, 10);
    onTestFinished(() => forwarded.close());
    const upload = (size: number) =>
      forwarded.fetch(`${plain.url}/nowhere`, {
        method: 'POST',
        headers: {},
        body: ReadableStream.from([new Uint8Array(size)]),
        signal: new AbortController().signal,
      });
    await expect(upload(11)).rejects.toThrow('forwarded uploads are limited');
    expect((await upload(10)).headers.get('content-type')).toContain('problem+json');
  });
});

it('takes the proxy from a variable, and leaves the name of the gateway to it', async () => {
  const { address, requests } = await scriptedProxy(tunnelTo(await withTls(plainPort)));
  const variables = { https_proxy: `http://ann:p%40ss@${address}`, HTTP_PROXY: address };
  await logIn({ gateway: plain.url }, variables);
  expect(requests).toEqual([]);
  await logIn({ gateway: 'https://gateway.test', ca }, variables);
  expect(requests[0]).toMatchObject({
    url: 'gateway.test:443',
    headers: { host: 'gateway.test:443', 'proxy-authorization': `Basic ${btoa('ann:p@ss')}` },
  });
});

it('trusts a proxy that intercepts TLS only with --ca, and only for the right name', async () => {
  const own = authority.selfSigned();
  const reencrypt = (near: Socket) =>
    join(near, connectTls(Number(new URL(secure.url).port), '127.0.0.1', { ca: authority.cert }));
  const { port } = await listenForTest(createTlsServer({ cert: own.cert, key: own.key }, reencrypt));
  const options = { gateway: secure.url, proxy: (await scriptedProxy(tunnelTo(port))).address };
  expect(await refusalWith({ ...options, ca })).toMatch(/TLS with the gateway through the proxy .*self.signed.*--ca/);
  for (const transport of TRANSPORTS) await logIn({ ...options, ca: own.certFile, transport });
  expect(await refusalWith({ ...options, ca: own.certFile, gateway: 'https://gateway.test' })).toMatch(
    /TLS .*altnames/,
  );
});

it('names a proxy that is down, untrusted, silent, not HTTP, or without Basic authentication', async () => {
  const through = (proxy: string, more = {}) => refusalWith({ gateway: secure.url, proxy, ...more });
  expect(await through(`ann:hunter-2@127.0.0.1:${await freePort()}`)).toMatch(/proxy \S+ cannot be.*ECONNREFUSED/);
  expect(await through(`https://127.0.0.1:${await withTls(plainPort)}`)).toMatch(/TLS with the proxy https:.*--ca/);
  const silent = await listenForTest(createServer((socket) => socket.resume()));
  expect(await through(`127.0.0.1:${silent.port}`, { connectTimeout: '300ms' })).toMatch(`:${silent.port}`);
  await expect.poll(() => silent.sockets.size).toBe(0);
  const answering = async (text: string) => through((await scriptedProxy((socket) => socket.end(text))).address);
  expect(await answering('SSH-2.0\r\n')).toMatch(/gave no HTTP answer to CONNECT/);
  expect(await answering('HTTP/1.1 407 hunter\r\nProxy-Authenticate: NTLM\r\n\r\n')).toMatch(/407 .*not offer Basic/);
});

it('ends an open tunnel at once when the proxy starts to refuse its password', async () => {
  let answer = tunnelTo(plainPort);
  const { address, sockets } = await scriptedProxy((socket) => answer(socket));
  const { client, log } = await logIn({ gateway: plain.url, proxy: `ann:hunter-2@${address}` });
  answer = (socket) => void socket.end('HTTP/1.1 407 No\r\n\r\n');
  for (const socket of sockets) socket.destroy();
  expect([await client.closed(), log.at(-1).reason]).toEqual(['', expect.stringContaining('with 407')]);
});
