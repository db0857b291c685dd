import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { type ClientHttp2Stream, connect, constants, type OutgoingHttpHeaders } from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createApp } from '../../src/server.js';
import { sharedAuthority } from '../support/certificates.js';
import { type GatewayOptions, settingsOf, startGateway, upstreamOf } from '../support/gateway.js';
import { basic, TUNNEL_TYPE } from '../support/http.js';
import { ImapClient, webSocketClient } from '../support/imap-client.js';
import { accountWith, countIn, deliver, largeMessage, message, sha256 } from '../support/mail.js';
import { runProgram } from '../support/processes.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { sinkForTest } from '../support/submission.js';
import { settled, startWiretap } from '../support/tcp.js';

const authority = sharedAuthority();
const ca = authority.cert;
const MESSAGE_TYPE = { 'content-type': 'message/rfc822' };

async function startHttps(options: GatewayOptions = {}) {
  const certificate = authority.issue();
  const gateway = await startGateway({ tlsCert: certificate.certFile, tlsKey: certificate.keyFile, ...options });
  return { gateway, certificate };
}

describe('HTTP/2', () => {
  async function setUp(messages: string[] = [], options: GatewayOptions = {}) {
    const [{ gateway }, { user, direct }] = [await startHttps(options), await accountWith(messages)];
    const session = connect(gateway.url, { ca }).on('error', () => {});
    onTestFinished(() => void session.destroy());
    const begin = (method: string, path: string, headers: OutgoingHttpHeaders = {}, signal?: AbortSignal) =>
      session
        .request({ ':method': method, ':path': path, authorization: basic(user, 'secret'), ...headers }, { signal })
        .on('error', () => {});
    return { gateway, user, direct, session, begin };
  }
  const statusOf = async (stream: ClientHttp2Stream) => (await once(stream, 'response'))[0][':status'];

  it('serves curl, which keeps a Secure cookie', async () => {
    const { gateway, user } = await setUp();
    const { stdout } = await runProgram('curl', [
      ...['-si', '--http2', '--cacert', authority.certFile, '-H', `content-type: ${TUNNEL_TYPE['content-type']}`],
      ...['--data-binary', `a LOGIN ${user} secret`, `${gateway.url}/lemonade`],
    ]);
    expect(stdout).toMatch(/^HTTP\/2 200.*^set-cookie: JSESSIONID=[^\n]*Secure.*^a OK/ms);
  });

  it('carries a large message up, without a length, and down again', async () => {
    const { begin } = await setUp();
    const mail = largeMessage(4);
    expect(await statusOf(begin('POST', '/mail/INBOX/', MESSAGE_TYPE).end(mail))).toBe(201);
    expect(sha256(await buffer(begin('GET', '/mail/INBOX/1')))).toBe(sha256(mail));
  });

  it.each(['/mail/INBOX/', '/outbox'])('keeps nothing of an upload to %s that is reset', async (path) => {
    const sink = await sinkForTest();
    const { begin, direct, gateway } = await setUp([], { smtp: sink.smtp });
    const cancel = new AbortController();
    const upload = begin('POST', path, MESSAGE_TYPE, cancel.signal);
    await new Promise((done) => upload.write(largeMessage(2), done));
    cancel.abort();
    expect(await statusOf(begin('GET', '/mail/'))).toBe(200);
    await settled(() => gateway.log.length);
    expect([await countIn(direct), sink.deliveries]).toEqual([0, []]);
  });

  it('resets a download whose server is lost, so that it never passes for whole', async () => {
    const wiretap = await startWiretap();
    const { begin } = await setUp([largeMessage(32)], { imap: wiretap.imap });
    const download = begin('GET', '/mail/INBOX/1');
    await statusOf(download);
    await wiretap.close();
    await new Promise((done) => download.resume().on('close', done));
    expect(download.rstCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
  });

  it('resets only its own stream when a request with progress fails', async () => {
    const server = await startScriptedServer([[/SEARCH/, ['* OK [INPROGRESS] Working', 'TAG NO [SERVERBUG] Broken']]]);
    const { begin, session } = await setUp([], { imap: server.imap });
    const failing = begin('GET', '/mail/INBOX/allmsgs?progress=true');
    const lines: Buffer[] = [];
    await new Promise((done) => failing.on('data', (chunk) => lines.push(chunk)).on('close', done));
    expect([failing.rstCode, lines.join('')]).toEqual([
      constants.NGHTTP2_INTERNAL_ERROR,
      expect.stringContaining('{"error":'),
    ]);
    expect([await statusOf(begin('GET', '/healthz')), session.destroyed]).toEqual([200, false]);
  });

  it('has a persistent tunnel, events and a WebSocket on one port, and ends them at shutdown', async () => {
    const { begin, gateway, user, direct, session } = await setUp();
    const over = (stream: ClientHttp2Stream) =>
      ImapClient.over(
        stream,
        (bytes) => stream.write(bytes),
        () => stream.close(),
      );
    const tunnel = over(
      begin('POST', '/lemonade', { ...TUNNEL_TYPE, 'lemonade-mode': 'persistent', authorization: undefined }),
    );
    const events = begin('GET', '/events');
    await statusOf(events);
    const heard = over(events);
    for (const client of [tunnel, await webSocketClient(gateway.url, { ca })]) {
      expect(await client.command(`a LOGIN ${user} secret`)).toContain('a OK');
    }
    await expect.poll(() => heard.unread).not.toBe('');
    await deliver(direct, [message('Pushed')]);
    await expect.poll(() => heard.unread).toContain('Pushed');
    await Promise.all([gateway.close(), once(session, 'close')]);
    expect(await tunnel.closed()).toContain('* BYE');
  });

  it('takes a POST without a length as in-response, and says that CONNECT needs HTTP/1.1', async () => {
    const { begin, user, session } = await setUp();
    const post = begin('POST', '/lemonade', { ...TUNNEL_TYPE, authorization: undefined }).end(`a LOGIN ${user} secret`);
    expect((await once(post, 'response'))[0]).toMatchObject({ ':status': 200, 'lemonade-mode': 'in-response' });
    expect(await text(session.request({ ':method': 'CONNECT', ':authority': 'localhost:993' }))).toContain('HTTP/1.1');
  });
});

it('sends HSTS over HTTPS alone, unless told not to', async () => {
  const gateways = [(await startHttps()).gateway, (await startHttps({ hsts: false })).gateway, await startGateway()];
  const answers = await Promise.all(gateways.map((gateway) => gateway.request('GET', '/mail/', { ca })));
  expect(answers.map(({ headers }) => headers['strict-transport-security'])).toEqual([
    'max-age=31536000',
    undefined,
    undefined,
  ]);
});

it('takes a new certificate without a restart, and keeps the old while the files are bad', async () => {
  const { gateway, certificate } = await startHttps();
  const client = await webSocketClient(gateway.url, { ca });
  async function servedName() {
    const socket = connectTls(Number(new URL(gateway.url).port), '127.0.0.1', { ca });
    await once(socket, 'secureConnect');
    const { CN } = socket.getPeerCertificate().subject;
    socket.destroy();
    return CN;
  }
  writeFileSync(certificate.certFile, 'half written');
  await expect.poll(() => gateway.log.join()).toContain('The old certificate stays');
  expect(await servedName()).toBe('server');
  const renewed = authority.issue(undefined, { name: 'renewed' });
  copyFileSync(renewed.certFile, certificate.certFile);
  copyFileSync(renewed.keyFile, certificate.keyFile);
  await expect.poll(servedName, { interval: 200 }).toBe('renewed');
  expect(await client.command('a NOOP')).toContain('a OK');
});

describe('plain HTTP from another machine', () => {
  const FAR = '203.0.113.5';
  const headers = {
    authorization: basic('ann', 'secret'),
    'x-forwarded-proto': 'https',
    'x-forwarded-for': '127.0.0.1',
  };

  async function statusesWith(options: GatewayOptions) {
    const server = await startScriptedServer();
    const app = await createApp(settingsOf({ ...upstreamOf(), imap: server.imap, logLevel: 'silent', ...options }));
    onTestFinished(() => app.close());
    const requests = [
      { url: '/session', headers },
      { url: '/session', method: 'POST', body: { user: 'ann', password: 'secret' } },
      { url: '/lemonade', method: 'POST', headers: TUNNEL_TYPE, body: 'a LOGIN ann secret' },
      { url: '/healthz' },
    ] as const;
    const answers = await Promise.all(requests.map((request) => app.inject({ ...request, remoteAddress: FAR })));
    return [...answers.map(({ statusCode }) => statusCode), server.heard.length > 0];
  }

  it('gets no login tried, whatever its headers claim', async () => {
    expect(await statusesWith({ trustProxy: '192.0.2.1' })).toEqual([403, 403, 403, 200, false]);
  });

  it.each([{ trustProxy: '203.0.113.0/24' }, { allowPlainHttp: true }])('is served with %j', async (options) => {
    expect(await statusesWith(options)).toEqual([200, 201, 200, 200, true]);
  });
});
