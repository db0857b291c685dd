import { once } from 'node:events';
import { connect } from 'node:net';
import { createBrotliDecompress, createGunzip } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { sharedGateway, startGateway } from '../../support/gateway.js';
import { beginRequest, responseTo, TUNNEL_TYPE } from '../../support/http.js';
import { chunkedClient, ImapClient, STREAM_CLIENTS, webSocketClient } from '../../support/imap-client.js';
import {
  accountWith,
  countIn,
  deliver,
  largeMessage,
  literal,
  literalIn,
  message,
  newUser,
  numbered,
  sha256,
  storedMessage,
} from '../../support/mail.js';
import { startScriptedServer } from '../../support/scripted-server.js';
import { settled, startWiretap } from '../../support/tcp.js';

const gateway = sharedGateway();

async function idling(client: ImapClient, user: string): Promise<ImapClient> {
  await client.command(`a LOGIN ${user} secret`);
  await client.command('b SELECT INBOX');
  client.write('c IDLE\r\n');
  await client.until(/^\+/);
  return client;
}

describe.each(STREAM_CLIENTS)('a %s stream', (_, open) => {
  it('hears of new mail in IDLE', async () => {
    const { user, direct } = await accountWith();
    const client = await idling(await open(gateway.url), user);
    await deliver(direct, numbered(1));
    await client.until(/^\* 1 EXISTS/);
    client.write('done\n');
    expect(await client.until(/^c /)).toMatch(/^c OK/m);
  });

  it('takes commands and literals cut at every byte', async () => {
    const { user, direct } = await accountWith();
    const mail = message('Bytes é');
    const client = await open(gateway.url);
    for (const byte of Buffer.from(`a LOGIN ${literal(user)} secret\r\nb APPEND INBOX ${literal(mail)}\r\n`))
      client.write(Buffer.of(byte));
    expect(await client.until(/^b /)).toMatch(/^b OK/m);
    expect((await storedMessage(direct, 1)).toString()).toBe(mail);
  });

  it('serves a synchronizing literal, and goes on after one that is refused', async () => {
    const client = await open(gateway.url);
    await client.command(`a LOGIN ${newUser()} secret`);
    expect(await client.command('b APPEND Nowhere {5}')).toMatch(/^b NO/);
    client.write('c APPEND INBOX {5}\r\n');
    await client.until(/^\+/);
    client.write('A: b\n\r\n');
    expect(await client.until(/^c /)).toMatch(/^c OK/);
  });

  it('never runs the lines of a refused message as commands', async () => {
    const { user, direct } = await accountWith();
    const client = await open(gateway.url);
    await client.command(`a LOGIN ${user} secret`);
    client.write(
      `b NONSENSE ${literal('x CREATE Smuggled\r\n')}\r\nb APPEND "open ${literal('x CREATE Smuggled\r\n')}\r\n`,
    );
    expect(await client.command('c NOOP')).toMatch(/^b BAD.*\r\nb BAD.*\r\nc OK.*\r\n$/);
    expect(await direct.command('a LIST "" Smuggled')).not.toContain('* LIST');
  });

  it('starts logged in with a cookie, and ends when that logs out', async () => {
    const cookie = await gateway.logIn(newUser());
    const client = await open(gateway.url, { cookie });
    expect(await client.command('a SELECT INBOX')).toMatch(/^\* PREAUTH \[CAPABILITY [^\]]* IDLE .*^a OK/ms);
    await gateway.request('DELETE', '/session', { cookie });
    expect(await client.closed()).toMatch(/^\* BYE The session/);
  });

  it('keeps a login inside it to itself', async () => {
    const { cookie } = await gateway.post('');
    const client = await open(gateway.url, { cookie });
    expect(await client.command(`a LOGIN ${newUser()} secret`)).toMatch(/^a OK/m);
    expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(401);
    if ('request' in client) client.request.end();
    else client.close();
    await client.closed();
    expect((await gateway.post('b SELECT INBOX\r\n', { cookie })).text).toMatch(/^b BAD/m);
  });

  it('stops reading from the server while the client does not read', async () => {
    const huge = largeMessage(48);
    const { user } = await accountWith([huge]);
    const wiretap = await startWiretap();
    const own = await startGateway({ imap: wiretap.imap });
    const client = await open(own.url);
    await client.command(`a LOGIN ${user} secret`);
    await client.command('b SELECT INBOX');
    const source = 'socket' in client ? client.socket : client.response;
    source.pause();
    client.write('c FETCH 1 BODY.PEEK[]\r\nd LOGOUT\r\n');
    await expect.poll(() => wiretap.counts.bytesDown).toBeGreaterThan(100_000);
    // All but the gateway's own megabyte of this sits in the kernel's socket buffers.
    expect(await settled(() => wiretap.counts.bytesDown)).toBeLessThan(huge.length * 0.6);
    expect((await own.post('a NOOP\r\n')).status).toBe(200);
    source.resume();
    expect(sha256(literalIn(await client.closed()))).toBe(sha256(huge));
  });

  it('stops reading from the client while the server does not read', async () => {
    const server = await startScriptedServer([[/APPEND/, ({ socket }) => void socket.pause().write('+ go\r\n')]]);
    const client = await open((await startGateway({ imap: server.imap, shutdownTimeout: '50ms' })).url);
    await client.command('a LOGIN u p');
    const piece = Buffer.alloc(1 << 18, 'x');
    client.write(`b APPEND INBOX {${piece.length * 256}+}\r\n`);
    let taken = 0;
    const sendNext = (error?: unknown) => {
      if (error || ++taken > 256) return;
      if ('socket' in client) client.socket.send(piece, sendNext);
      else client.request.write(piece, sendNext);
    };
    sendNext();
    expect(await settled(() => taken)).toBeLessThan(128);
  });

  it('closes its IMAP connection, appending nothing, when the client vanishes in a literal', async () => {
    const { user, direct } = await accountWith();
    const wiretap = await startWiretap();
    const client = await open((await startGateway({ imap: wiretap.imap })).url);
    await client.command(`a LOGIN ${user} secret`);
    client.write('b APPEND INBOX {1000}\r\n');
    await client.until(/^\+/);
    client.write(message('Half'));
    client.close();
    await expect.poll(() => wiretap.sockets.size).toBe(0);
    expect(await countIn(direct)).toBe(0);
  });

  it('times out a stalled literal, appending nothing', async () => {
    const { user, direct } = await accountWith();
    const client = await open((await startGateway({ clientTimeout: '300ms' })).url);
    client.write(`a LOGIN ${user} secret\r\nb APPEND INBOX {1000+}\r\n${message('Half')}`);
    expect(await client.closed()).toMatch(/^\* BYE The client stalled.*client-timeout/m);
    expect(await countIn(direct)).toBe(0);
  });

  it('ends at once on an endless line, naming the limit', async () => {
    const client = await open(gateway.url);
    client.write('a'.repeat(70_000));
    expect(await client.closed()).toMatch(/^\* BYE \[TOOBIG\] .*max-before-login is 64 KiB/m);
  });

  it('refuses a literal over the limit, and goes on if it was not sent', async () => {
    const client = await open(gateway.url);
    await client.command(`a LOGIN ${newUser()} secret`);
    expect(await client.command('b APPEND INBOX {99999999999999999999}')).toMatch(
      /^b NO \[TOOBIG\] .*max-literal is 2 GiB/,
    );
    client.write('c APPEND INBOX {3000000000+}\r\n');
    expect(await client.closed()).toMatch(/^\* BYE \[TOOBIG\]/);
  });

  it('ends when no login comes in time, or when it is not used', async () => {
    const { url } = await startGateway({ loginTimeout: '1s', connectionIdleTimeout: '1500ms' });
    const [stranger, known] = [await open(url), await open(url)];
    await known.command(`a LOGIN ${newUser()} secret`);
    expect(await stranger.closed()).toMatch(/^\* BYE .*login-timeout/m);
    expect(await known.closed()).toMatch(/^\* BYE .*connection-idle-timeout/);
  });
});

describe('persistent mode', () => {
  it('sends its headers at once, with no cookie, and each response as one chunk', async () => {
    const { user } = await accountWith([message('One', 'x\r\n'.repeat(10_000))]);
    const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1');
    const raw = ImapClient.over(
      socket,
      (bytes) => socket.write(bytes),
      () => socket.destroy(),
    );
    raw.write(
      'POST /lemonade HTTP/1.1\r\nHost: x\r\nContent-Type: application/vnd.lemonade\r\nTransfer-Encoding: chunked\r\n\r\n',
    );
    const head = await raw.until(/^(?=\r)/);
    expect(head).toMatch(/^HTTP\/1.1 200/);
    expect(head).not.toMatch(/set-cookie/i);
    for (const header of [
      'lemonade-mode: persistent',
      'x-accel-buffering: no',
      'cache-control: private, no-store, no-transform',
    ])
      expect(head).toContain(header);

    const commands = `a LOGIN ${user} secret\r\nb SELECT INBOX\r\nc FETCH 1 BODY.PEEK[]\r\n`;
    raw.write(`${commands.length.toString(16)}\r\n${commands}\r\n0\r\n\r\n`);
    const chunks = [];
    for (let body = await raw.until(/^0(?=\r\n\r\n)/); !body.startsWith('0\r\n'); ) {
      const start = body.indexOf('\n') + 1;
      const end = start + Number.parseInt(body, 16);
      chunks.push(body.slice(start, end));
      body = body.slice(end + 2);
    }
    expect(chunks.length).toBeGreaterThan(8);
    expect(chunks.filter((chunk) => !/^[*abc] [^\n]*\n$/.test(chunk))).toEqual([
      expect.stringMatching(/^\* 1 FETCH .*x\r\n\)\r\n$/s),
    ]);
  });

  it('continues the tunnel of its cookie, which is 423 meanwhile and usable afterwards', async () => {
    const { user } = await accountWith(numbered(1));
    const tunnel = gateway.tunnel();
    await tunnel(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
    const client = await chunkedClient(gateway.url, { cookie: tunnel.cookie });
    expect(await client.command('c SEARCH ALL')).toMatch(/^\* SEARCH 1\r\nc OK/);
    expect(await tunnel('d NOOP\r\n')).toMatchObject({ status: 423, json: { code: 'tunnel_busy' } });
    expect((await tunnel('d NOOP\r\n', { headers: { 'lemonade-tunnel': 'other' } })).status).toBe(200);

    client.request.end('e IDLE');
    expect(await client.closed()).toMatch(/^\+ .*^e OK/ms);
    expect(client.response.complete).toBe(true);
    expect((await tunnel('f SEARCH ALL\r\n')).text).toMatch(/^\* SEARCH 1\r\nf OK/);
  });

  it('is aborted, not ended, when the server goes', async () => {
    const wiretap = await startWiretap();
    const client = await idling(await chunkedClient((await startGateway({ imap: wiretap.imap })).url), newUser());
    await wiretap.cutAll();
    expect(await client.closed()).toMatch(/^\* BYE .*was lost/);
    expect(client.response.complete).toBe(false);
  });

  it.each([
    ['gzip', createGunzip],
    ['br', createBrotliDecompress],
  ])('holds no pushed line back in %s', async (coding, decompressor) => {
    const { user, direct } = await accountWith();
    const request = beginRequest('POST', `${gateway.url}/lemonade`, {
      headers: { ...TUNNEL_TYPE, 'accept-encoding': coding },
    });
    request.flushHeaders();
    const response = await responseTo(request);
    expect(response.headers['content-encoding']).toBe(coding);
    const client = ImapClient.over(
      response.pipe(decompressor()),
      (bytes) => request.write(bytes),
      () => request.destroy(),
    );
    await idling(client, user);
    await deliver(direct, numbered(1));
    await client.until(/^\* 1 EXISTS/);
    request.end('DONE\r\n');
    expect(await client.closed()).toMatch(/^c OK/m);
  });

  it('sends heartbeats only between whole responses', async () => {
    const large = largeMessage(8);
    const { user } = await accountWith([large]);
    const client = await chunkedClient((await startGateway({ heartbeatInterval: '1ms' })).url);
    await client.until(/^\* OK Still here/);
    client.request.end(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\nc FETCH 1 BODY.PEEK[]\r\n`);
    expect(sha256(literalIn(await client.closed()))).toBe(sha256(large));
  });
});

describe('a WebSocket', () => {
  it.each([
    [[], ''],
    [['imap'], 'imap'],
    [['base64', 'binary'], 'binary'],
  ])('offered %j speaks %j in binary frames, and takes text', async (protocols, chosen) => {
    const client = await webSocketClient(gateway.url, { protocols });
    const frame = once(client.socket, 'message');
    client.socket.send('a LOGOUT\r\n');
    expect([client.socket.protocol, (await frame)[1]]).toEqual([chosen, true]);
    expect(await client.closed()).toMatch(/^\* BYE .*^a OK/ms);
    expect(await client.closeCode).toBe(1000);
  });

  it('is refused with a status for an unknown subprotocol or cookie, and 426 without an upgrade', async () => {
    await expect(webSocketClient(gateway.url, { protocols: ['chat'] })).rejects.toThrow('400');
    await expect(webSocketClient(gateway.url, { cookie: 'unknown' })).rejects.toThrow('401');
    expect((await gateway.request('GET', '/lemonade/ws')).status).toBe(426);
  });

  it('takes a stream token, once', async () => {
    const { json } = await gateway.request('POST', '/session/stream-token', { cookie: await gateway.logIn(newUser()) });
    const query = `?streamToken=${json.streamToken}`;
    expect(await (await webSocketClient(gateway.url, { query })).until(/^\*/)).toMatch(/^\* PREAUTH/);
    await expect(webSocketClient(gateway.url, { query })).rejects.toThrow('401');
  });

  it('runs the whole commands sent before a clean close, and never a cut one', async () => {
    const { user, direct } = await accountWith();
    const wiretap = await startWiretap();
    const client = await webSocketClient((await startGateway({ imap: wiretap.imap })).url);
    client.write(`a LOGIN ${user} secret\r\nb CREATE Whole\r\nc CREATE Cut`);
    client.socket.close();
    await expect.poll(() => wiretap.sockets.size).toBe(0);
    expect((await direct.command('a LIST "" *')).match(/Whole|Cut/g)).toEqual(['Whole']);
  });

  it('takes a large message only after login', async () => {
    const large = largeMessage(2);
    const stranger = await webSocketClient(gateway.url);
    stranger.write(large);
    expect(await stranger.closeCode).toBe(1009);
    const known = await webSocketClient(gateway.url);
    await known.command(`a LOGIN ${newUser()} secret`);
    expect(await known.command(`b APPEND INBOX ${literal(large)}`)).toMatch(/^b OK/);
  });

  it('leaks no IMAP connection when its handshake is malformed', async () => {
    const wiretap = await startWiretap();
    const own = await startGateway({ imap: wiretap.imap });
    const request = beginRequest('GET', `${own.url}/lemonade/ws`, { headers: { upgrade: 'websocket' } });
    expect((await responseTo(request.setHeader('connection', 'Upgrade').end())).resume().statusCode).toBe(400);
    await expect.poll(() => wiretap.sockets.size).toBe(0);
  });
});
