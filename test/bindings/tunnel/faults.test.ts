import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startServer } from '../../../src/server.js';
import { settingsOf, sharedGateway, startGateway, upstreamOf } from '../../support/gateway.js';
import { answerTo, beginRequest, responseTo, TUNNEL_TYPE } from '../../support/http.js';
import { webSocketClient } from '../../support/imap-client.js';
import { accountWith, countIn, largeMessage, literal, message, newUser, numbered } from '../../support/mail.js';
import { freePort } from '../../support/processes.js';
import { type Script, type ScriptOptions, startScriptedServer } from '../../support/scripted-server.js';
import { startWiretap } from '../../support/tcp.js';

const CHUNKED = { 'transfer-encoding': 'chunked', 'content-length': undefined, 'lemonade-mode': 'in-response' };

async function scripted(script: Script, options?: ScriptOptions) {
  const server = await startScriptedServer(script, options);
  return {
    server,
    gateway: await startGateway({ imap: server.imap, commandTimeout: '500ms', connectTimeout: '500ms' }),
  };
}

describe('bad input', () => {
  const gateway = sharedGateway();

  it.each([
    ['of known length', {}],
    ['that is chunked', CHUNKED],
  ])('a cut literal in a request %s is 400, and appends nothing', async (_, headers) => {
    const { user, direct } = await accountWith();
    const tunnel = gateway.tunnel(await gateway.logIn(user));
    const answer = await tunnel(`a CREATE First\r\nb APPEND INBOX {500+}\r\n${message('Half')}`, { headers });
    expect([answer.status, answer.headers['lemonade-error']]).toEqual([400, 'incomplete_upload']);
    expect(answer.text).toMatch(/^a OK.*literal/ms);
    expect((await tunnel('c STATUS INBOX (MESSAGES)\r\n')).text).toContain('(MESSAGES 0)');
    expect(await countIn(direct)).toBe(0);
  });

  it('a literal longer than it says is 500, and appends nothing', async () => {
    const { user, direct } = await accountWith();
    const tunnel = gateway.tunnel(await gateway.logIn(user));
    expect((await tunnel('a APPEND INBOX {8+}\r\nSubject: \x7f too long\r\n')).status).toBe(500);
    expect((await tunnel('b NOOP\r\n')).status).toBe(200);
    expect(await countIn(direct)).toBe(0);
  });

  it.each(['{26+} ', '{26}\t', '{+}'])('the literal header %j is 400, and no line after it runs', async (header) => {
    const { user, direct } = await accountWith();
    const tunnel = gateway.tunnel(await gateway.logIn(user));
    const answer = await tunnel(`a APPEND INBOX ${header}\r\nTo: you\r\n\r\nx CREATE Mail\r\n\r\ny NOOP\r\n`);
    expect([answer.status, answer.text]).toEqual([400, expect.stringMatching(/^a BAD .*literal.*\r\n$/m)]);
    expect((await tunnel('b LIST "" Mail\r\n')).text).toMatch(/^b OK/);
    expect(await countIn(direct)).toBe(0);
  });

  it('an endless line is 413 while it is still being sent, and the session stays usable', async () => {
    const tunnel = gateway.tunnel(await gateway.logIn(newUser()));
    const request = beginRequest('POST', `${gateway.url}/lemonade`, {
      cookie: tunnel.cookie,
      headers: { ...TUNNEL_TYPE, ...CHUNKED },
    });
    request.write(`a SEARCH ${'x'.repeat(1_100_000)}`);
    const answer = await answerTo(request);
    expect([answer.status, answer.text]).toEqual([413, expect.stringContaining('max-command-line is 1 MiB')]);
    expect((await tunnel('b NOOP\r\n')).status).toBe(200);
  });

  it.each([
    ['line', `a LOGIN ${'x'.repeat(65_540)} y\r\n`],
    ['literal', 'a LOGIN {65537}\r\n'],
    [
      'run of literals',
      `a ID (${Array(4)
        .fill(literal('x'.repeat(17_000)))
        .join(' ')})\r\n`,
    ],
  ])('before login, a %s over 64 KiB is 413', async (_, body) => {
    const answer = await gateway.post(body);
    expect([answer.status, answer.text]).toEqual([413, expect.stringContaining('max-before-login')]);
  });

  it('before login, an answer cannot grow without end', async () => {
    const answer = await gateway.post('a CAPABILITY\r\n'.repeat(20_000));
    expect([answer.status, answer.bytes.length < 2 ** 21]).toEqual([413, true]);
  });

  it.each([
    'NOOP',
    '* NOOP',
    '+ NOOP',
    'a "NOOP"',
    'a NOOP\rb NOOP',
    'a NO\0OP',
    'DONE',
    'a LOGIN one',
    'a LOGIN two words here',
  ])('the line %j is 500 at once, and never reaches the server', async (line) => {
    const { server, gateway } = await scripted([]);
    const answer = await gateway.post(`${line}\r\nz NOOP\r\n`);
    expect([answer.status, answer.text]).toEqual([500, expect.stringMatching(/^[a*] BAD .*\r\nz OK/m)]);
    expect(server.heard).toEqual(['z NOOP']);
  });

  it('a client that vanishes in an upload appends nothing and leaks no socket', async () => {
    const { user, direct } = await accountWith();
    const wiretap = await startWiretap();
    const own = await startGateway({ imap: wiretap.imap });
    const request = beginRequest('POST', `${own.url}/lemonade`, {
      headers: { ...TUNNEL_TYPE, 'content-length': 5000 },
    });
    // All that is missing is the line end, which a request that ended well would be given.
    request.write(`a LOGIN ${user} secret\r\nb CREATE Seen\r\nc APPEND INBOX ${literal(message('Whole'))}`);
    await expect.poll(() => direct.command('a LIST "" Seen')).toContain('* LIST');
    request.destroy();
    await expect.poll(() => wiretap.sockets.size).toBe(0);
    expect(await countIn(direct)).toBe(0);
  });

  it('a client that never reads is cut off', async () => {
    const { user } = await accountWith([largeMessage(32)]);
    const wiretap = await startWiretap();
    const options = { ...upstreamOf(), imap: wiretap.imap, port: 0, logLevel: 'silent', clientTimeout: '500ms' };
    const own = await startServer(settingsOf(options));
    onTestFinished(own.close);
    const request = beginRequest('POST', `${own.url}/lemonade`, { headers: TUNNEL_TYPE });
    const response = await responseTo(request.end(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\nc FETCH 1 BODY[]\r\n`));
    await expect.poll(() => wiretap.sockets.size).toBe(0);
    await expect.poll(promisify(own.app.server.getConnections.bind(own.app.server))).toBe(0);
    await expect(response.toArray()).rejects.toThrow('aborted');
  });
});

describe('a faulty server', () => {
  it('that cannot be reached is 502, with no cookie', async () => {
    const gateway = await startGateway({ imap: `imaps://127.0.0.1:${await freePort()}` });
    expect(await gateway.post('a NOOP\r\n')).toMatchObject({
      status: 502,
      cookie: undefined,
      json: { code: 'upstream_unreachable' },
    });
    await expect(webSocketClient(gateway.url)).rejects.toThrow('502');
  });

  it.each([
    [[], 504, 'connect-timeout'],
    [['* BYE too busy'], 502, 'too busy'],
    [['220 smtp.example.com ESMTP'], 502, 'broke the IMAP protocol'],
    [['* PREAUTH come in'], 502, 'checks no password'],
  ])('that greets with %j is %i', async (greeting, status, detail) => {
    const { server, gateway } = await scripted([], { greeting });
    for (const answer of [await gateway.post('a NOOP\r\n'), await gateway.as('u')('GET', '/mail/')]) {
      expect([answer.status, answer.json.detail]).toEqual([status, expect.stringContaining(detail)]);
    }
    await expect.poll(() => server.sockets.size).toBe(0);
  });

  it('that greets twice has both lines passed on, and the second believed', async () => {
    const greeting = [
      '* OK Waiting for authentication process to respond..',
      '* OK [CAPABILITY IMAP4rev1 SASL-IR AUTH=PLAIN LITERAL+] ready.',
    ];
    const { server, gateway } = await scripted([], { greeting });
    expect((await gateway.post('a NOOP\r\n')).text).toBe(`${greeting.join('\r\n')}\r\na OK done\r\n`);
    await gateway.logIn('u');
    expect(server.heard).toContain(`g1 AUTHENTICATE PLAIN ${btoa('\0u\0secret')}`);
  });

  const faults: [string, Script[number][1], number, string][] = [
    ['says BYE and stays', ['* 1 FETCH (UID 1 FLAGS ())', '* BYE going down'], 502, 'going down'],
    [
      'says BYE and closes',
      ({ socket }) => void socket.end('* 1 FETCH (UID 1 FLAGS ())\r\n* BYE going down\r\n'),
      502,
      'going down',
    ],
    ['closes in a literal', ({ socket }) => void socket.end('* 1 FETCH (UID 1 FLAGS {99}\r\nab'), 502, 'was lost'],
    ['sends garbage', ['\x01\x02 <html>'], 502, 'broke the IMAP protocol'],
    ['ends a command that was not sent', ['other OK done'], 502, 'unknown tag'],
    ['asks for data unbidden', ['+ more'], 502, 'continuation request'],
    ['says nothing', [], 504, 'command-timeout'],
  ];

  it.each(faults)('that %s fails the batch, and nothing is sent twice', async (_, answer, status, text) => {
    const { server, gateway } = await scripted([
      [/FETCH/, answer],
      [/^c /, []],
    ]);
    const result = await gateway.post('a LOGIN u p\r\nb UID FETCH 1:3 FLAGS\r\nc NOOP\r\n');
    expect([result.status, result.text]).toEqual([status, expect.stringContaining(text)]);
    await expect.poll(() => server.sockets.size).toBe(0);
    expect(server.heard.filter((line) => line.includes('FETCH'))).toHaveLength(1);
  });

  it.each(faults)('that %s fails a REST call, with no part of a result', async (_, answer, status, text) => {
    const { gateway } = await scripted([
      [/SEARCH/, ['* SEARCH 1 2 3', 'TAG OK done']],
      [/FETCH/, answer],
    ]);
    const result = await gateway.as('u')('GET', '/mail/INBOX/allmsgs');
    expect([result.status, result.json.detail]).toEqual([status, expect.stringContaining(text)]);
  });

  it('that sends an endless line is 502, naming the limit', async () => {
    const server = await startScriptedServer([[/NOOP/, ({ socket }) => void socket.write(`* OK ${'x'.repeat(5000)}`)]]);
    const answer = await (await startGateway({ imap: server.imap, maxResponseLine: '4KiB' })).post('a NOOP\r\n');
    expect([answer.status, answer.text]).toEqual([502, expect.stringContaining('max-response-line')]);
  });

  it('that fails once the answer streams has the response aborted', async () => {
    const cut = `* 1 FETCH (UID 1 BODY[] {9000000}\r\n${'x'.repeat(3_000_000)}`;
    const { gateway } = await scripted([
      [/RFC822.SIZE/, ['* 1 FETCH (UID 1 RFC822.SIZE 9000000)', 'TAG OK done']],
      [/FETCH/, ({ socket }) => void socket.end(cut)],
    ]);
    await expect(gateway.post('a LOGIN u p\r\nb FETCH 1 BODY[]\r\n')).rejects.toThrow('aborted');
    await expect(gateway.as('u')('GET', '/mail/INBOX/1')).rejects.toThrow('aborted');
  });

  it('that is slow but alive has its answer streamed after 10 s', async () => {
    let finish = () => {};
    const server = await startScriptedServer([
      [
        /SEARCH/,
        ({ socket }) => {
          finish = () => socket.write('b NO late\r\n');
          return ['* OK working'];
        },
      ],
    ]);
    const gateway = await startGateway({ imap: server.imap });
    const request = beginRequest('POST', `${gateway.url}/lemonade`, { headers: TUNNEL_TYPE });
    request.once('response', () => finish());
    const answer = await answerTo(request.end('a LOGIN u p\r\nb SEARCH ALL\r\n'));
    expect(answer).toMatchObject({ status: 200, cookie: expect.any(String), trailers: { 'lemonade-status': '500' } });
    expect(answer.text).toMatch(/working\r\nb NO late\r\n$/);
  });
});

describe('a connection lost between requests', () => {
  async function lose(commands: string) {
    const { user } = await accountWith(numbered(1));
    const wiretap = await startWiretap();
    const gateway = await startGateway({ imap: wiretap.imap });
    const tunnel = gateway.tunnel();
    await tunnel(commands.replace('USER', user));
    await wiretap.cutAll();
    // One round trip lets the gateway hear of the close.
    await gateway.request('GET', '/healthz');
    return tunnel;
  }

  it('is logged in again unseen, with its extensions', async () => {
    const tunnel = await lose('a LOGIN USER secret\r\nb ENABLE CONDSTORE\r\n');
    expect((await tunnel('c SELECT INBOX\r\nd STORE 1 +FLAGS (\\Seen)\r\n')).text).toMatch(
      /^\* FLAGS.*FETCH \(.*MODSEQ/s,
    );
  });

  it('is 409 if a command awaited its literal, whose lines never run as commands', async () => {
    const mail = message('Request', 'please DELETE Keep\r\n');
    const tunnel = await lose(`a LOGIN USER secret\r\nb CREATE Keep\r\nc APPEND INBOX {${mail.length}}\r\n`);
    expect(await tunnel(mail)).toMatchObject({
      status: 409,
      text: expect.stringContaining('Send the whole command again'),
    });
    expect((await tunnel('d LIST "" Keep\r\n')).text).toMatch(/^\* LIST .* Keep/);
  });
});
