import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { sharedGateway, startGateway } from '../../support/gateway.js';
import { answerTo, beginRequest, TUNNEL_TYPE } from '../../support/http.js';
import {
  accountWith,
  countIn,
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

const gateway = sharedGateway();

async function loggedIn(messages: string[] = []) {
  const account = await accountWith(messages);
  const tunnel = gateway.tunnel();
  await tunnel(`a LOGIN ${account.user} secret\r\nb SELECT INBOX\r\n`);
  return { ...account, tunnel };
}

describe('a batch', () => {
  it('begins with the greeting, sets the cookie, and keeps its state for the next', async () => {
    const { user } = await accountWith(numbered(2));
    const first = await gateway.post(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
    expect(first.status).toBe(200);
    expect(first.text).toMatch(/^\* OK .*^a OK .*^\* 2 EXISTS.*^b OK/ms);
    expect(first.headers).toMatchObject({
      'content-type': 'text/plain',
      'lemonade-mode': 'in-response',
      'cache-control': 'private, no-store',
    });
    expect(first.headers['set-cookie']).toEqual([`JSESSIONID=${first.cookie}; Path=/; HttpOnly; SameSite=Lax`]);

    const second = await gateway.post('c FETCH 2 UID\r\n', { cookie: first.cookie });
    expect(second.text).toMatch(/^\* 2 FETCH \(UID 2\)\r\nc OK .*\r\n$/);
    expect(second.cookie).toBeUndefined();
  });

  it('is 500 if one command fails, and the others still run', async () => {
    const { tunnel } = await loggedIn();
    const answer = await tunnel('a STATUS Nowhere (MESSAGES)\r\nb NONSENSE\r\nc NOOP\r\n');
    expect(answer.status).toBe(500);
    expect(answer.text.match(/^\w (OK|NO|BAD)/gm)?.sort()).toEqual(['a NO', 'b BAD', 'c OK']);
    expect((await tunnel('d NOOP\r\n')).status).toBe(200);
  });

  it('is complete after as many tagged responses as commands, whatever their tags and the mail say', async () => {
    const { tunnel } = await loggedIn([message('Tags', 'y OK done\r\na NO not really\r\n')]);
    const answer = await tunnel('y FETCH 1 BODY.PEEK[]\r\na NOOP\r\na CAPABILITY\r\n');
    expect(answer.status).toBe(200);
    expect(answer.text.match(/^\w OK \w+ completed/gm)).toHaveLength(3);
  });

  it.each([
    ['bare LF', (user: string) => `a LOGIN ${user} secret\nb SELECT INBOX\n`],
    ['no last line end', (user: string) => `a LOGIN ${user} secret\r\nb SELECT INBOX`],
    ['blank lines', (user: string) => `\r\n\na LOGIN ${user} secret\r\n  \r\nb SELECT INBOX\r\n\r\n`],
    ['a byte-order mark', (user: string) => `\uFEFFa LOGIN ${user} secret\r\nb SELECT INBOX\r\n`],
    ['lower case and stray spaces', (user: string) => `  a  login  ${user} "secret" \r\nb\tselect inbox \r\n`],
    ['literals', (user: string) => `a LOGIN ${literal(user)} {6+}\nsecret\nb SELECT {5+}\nINBOX`],
  ])('may be typed with %s', async (_, batch) => {
    const answer = await gateway.post(batch(newUser()));
    expect([answer.status, answer.text.match(/^\w OK/gm)]).toEqual([200, ['a OK', 'b OK']]);
    expect((await gateway.request('GET', '/session', { cookie: answer.cookie })).status).toBe(200);
  });

  it('carries 8-bit bytes, NUL and bare LF in literals unchanged', async () => {
    const { tunnel } = await loggedIn();
    const content = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const mail = Buffer.concat([
      Buffer.from('Content-Type: application/x-raw\r\nContent-Transfer-Encoding: binary\r\n\r\n'),
      content,
    ]);
    await tunnel(Buffer.concat([Buffer.from(`a APPEND INBOX ~{${mail.length}+}\r\n`), mail, Buffer.from('\r\n')]));
    expect(literalIn((await tunnel('b FETCH 1 BINARY.PEEK[1]\r\n')).bytes.toString('latin1'))).toEqual(content);
  });

  it('gets an answer for every tag that the gateway lets through', async () => {
    const { tunnel } = await loggedIn();
    const tags = [
      ...Array.from({ length: 94 }, (_, index) => `t${String.fromCharCode(0x21 + index)}`),
      'x'.repeat(64),
      'x'.repeat(65),
    ];
    const { text } = await tunnel(tags.map((tag) => `${tag} NOOP\r\n`).join(''));
    expect(text.match(/^(\S+ OK NOOP|\S+ BAD A command is a tag)/gm)).toHaveLength(tags.length);
    expect(text.match(/^[^*\s]+ BAD/gm)).toEqual(['t] BAD', `${'x'.repeat(65)} BAD`]);
  });

  it('runs after the earlier requests on its tunnel', async () => {
    const { tunnel, direct } = await loggedIn();
    const mail = message('Slow');
    const body = `a APPEND INBOX ${literal(mail)}\r\n`;
    const headers = { ...TUNNEL_TYPE, 'content-length': body.length };
    const slow = beginRequest('POST', `${gateway.url}/lemonade`, { cookie: tunnel.cookie, headers });
    const heard = gateway.log.length;
    slow.write(body.slice(0, 40));
    await expect.poll(() => gateway.log.length).toBeGreaterThan(heard);
    const later = Array.from({ length: 10 }, (_, index) => tunnel(`n${index} FETCH 1 UID\r\n`));
    expect((await answerTo(slow.end(body.slice(40)))).status).toBe(200);
    for (const [index, { text }] of (await Promise.all(later)).entries())
      expect(text).toMatch(new RegExp(`^\\* 1 FETCH .*\r\nn${index} OK .*\r\n$`));
    expect(await countIn(direct)).toBe(1);
  });
});

describe('continuations', () => {
  const mail = message('In two steps');

  it('answer 202, and the next request carries the literal', async () => {
    const { tunnel, direct } = await loggedIn();
    const first = await tunnel(`n NOOP\r\na APPEND INBOX {${mail.length}}\r\n`);
    expect([first.status, first.headers['lemonade-status']]).toEqual([202, '100']);
    expect(first.text).toMatch(/^n OK .*\r\n\+ .*\r\n$/);
    const second = await tunnel(`${mail}\r\nb NOOP\r\n`);
    expect([second.status, second.text.match(/^\w OK/gm)]).toEqual([200, ['a OK', 'b OK']]);
    expect((await storedMessage(direct, 1)).toString()).toBe(mail);
  });

  it('serve LOGIN with literals and AUTHENTICATE, and both leave credentials for REST', async () => {
    const user = newUser();
    const plain = Buffer.from(`\0${user}\0secret`).toString('base64');
    for (const steps of [
      [`a LOGIN {${user.length}}`, `${user} {6}\r\n`, 'secret'],
      ['a AUTHENTICATE PLAIN\r\n', plain],
      ['a AUTHENTICATE LOGIN', btoa(user), btoa('secret')],
    ]) {
      const tunnel = gateway.tunnel();
      const statuses = [];
      for (const step of steps) statuses.push((await tunnel(step)).status);
      expect(statuses).toEqual([...steps.slice(1).map(() => 202), 200]);
      expect((await gateway.request('GET', '/session', { cookie: tunnel.cookie })).json.user).toBe(user);
    }
  });

  it('end in 500 when the server refuses the literal', async () => {
    const { tunnel } = await loggedIn();
    const answer = await tunnel('a APPEND Nowhere {10}\r\n');
    expect([answer.status, answer.text]).toEqual([500, expect.stringMatching(/^a NO \[TRYCREATE\]/)]);
    expect((await tunnel('b NOOP\r\n')).status).toBe(200);
  });

  it.each([
    ['its only literal', `a APPEND INBOX {${mail.length}}\r\n${mail}\r\n`],
    ['a second literal', `a APPEND INBOX ${literal(mail)} {${mail.length}}\r\n${mail}\r\n`],
  ])('refuse a command with data batched after %s, and stay usable', async (_, command) => {
    const { tunnel, direct } = await loggedIn();
    const answer = await tunnel(`n NOOP\r\n${command}z CREATE Later\r\n`);
    expect([answer.status, answer.text]).toEqual([
      500,
      expect.stringMatching(/^n OK .*\r\n(\* BAD .*\r\n)?a BAD Nothing may follow.*\r\n/),
    ]);
    expect((await tunnel('b LIST "" Later\r\nc SEARCH ALL\r\n')).text).toMatch(
      /^(\* BAD .*\r\n)?b OK.*\r\n\* SEARCH\r\nc OK/,
    );
    expect(await countIn(direct)).toBe(0);
  });

  it('refuse a batch that goes on after AUTHENTICATE, unless it needs no continuation', async () => {
    const tunnel = gateway.tunnel();
    const plain = Buffer.from(`\0${newUser()}\0secret`).toString('base64');
    expect((await tunnel(`a AUTHENTICATE PLAIN\r\n${plain}\r\n`)).status).toBe(500);
    expect((await tunnel(`a AUTHENTICATE LOGIN ${btoa('someone')}\r\nb NOOP\r\n`)).status).toBe(500);
    expect((await tunnel(`a AUTHENTICATE PLAIN ${plain}\r\nb SELECT INBOX\r\n`)).status).toBe(200);
  });
});

describe('capabilities', () => {
  const capabilities =
    'IMAP4rev1 STARTTLS COMPRESS=DEFLATE AUTH=PLAIN AUTH=EXTERNAL AUTH=SCRAM-SHA-1-PLUS UNAUTHENTICATE IDLE LITERAL- X-Own';

  it('are edited in every list, and in no mail', async () => {
    const server = await startScriptedServer(
      [[/FETCH/, ['* 1 FETCH (BODY[] {23}', '* CAPABILITY STARTTLS', ')', 'TAG OK done']]],
      { capabilities },
    );
    const { text } = await (await startGateway({ imap: server.imap })).post('a CAPABILITY\r\nb FETCH 1 BODY[]\r\n');
    const edited = 'IMAP4rev1 AUTH=PLAIN X-Own LITERAL+';
    expect(text).toBe(
      `* OK [CAPABILITY ${edited}] ready\r\n* CAPABILITY ${edited}\r\na OK done\r\n* 1 FETCH (BODY[] {23}\r\n* CAPABILITY STARTTLS\r\n)\r\nb OK done\r\n`,
    );
  });

  it.each([
    'STARTTLS',
    'compress DEFLATE',
    'UNAUTHENTICATE',
    'IDLE',
    'AUTHENTICATE EXTERNAL =',
    'AUTHENTICATE "scram-sha-1-plus"',
  ])('that were taken out have %s refused', async (command) => {
    const server = await startScriptedServer([], { capabilities });
    const answer = await (await startGateway({ imap: server.imap })).post(`a ${command}\r\nb NOOP\r\n`);
    expect([answer.status, answer.text]).toEqual([500, expect.stringMatching(/^a BAD .*\r\nb OK/m)]);
    expect(server.heard).toEqual(['b NOOP']);
  });

  it('include LITERAL+, which the server need not have', async () => {
    const server = await startScriptedServer([
      [/\{5\}$/, ['+ go on']],
      [/^hello/, ['a OK done']],
    ]);
    const answer = await (await startGateway({ imap: server.imap })).post('a X {5+}\r\nhello world\r\n');
    expect(server.heard).toEqual(['a X {5}', 'hello world']);
    expect([answer.status, answer.text]).toEqual([200, expect.not.stringContaining('go on')]);
  });
});

describe('named tunnels', () => {
  it('share the login, and each keep their own mailbox', async () => {
    const { tunnel, direct } = await loggedIn(numbered(1));
    await direct.command('a CREATE Empty');
    const tab = { headers: { 'lemonade-tunnel': 'second tab' } };
    expect((await tunnel('a SELECT Empty\r\n', tab)).text).toMatch(/^\* PREAUTH \[CAPABILITY IMAP4REV1 /i);
    expect((await tunnel('b SEARCH ALL\r\n')).text).toMatch(/^\* SEARCH 1\r\n/);
    expect((await tunnel('b SEARCH ALL\r\n', tab)).text).toMatch(/^\* SEARCH\r\n/);

    expect((await tunnel('c LOGOUT\r\n', tab)).cookie).toBeUndefined();
    expect((await tunnel('d NOOP\r\n')).status).toBe(200);
  });

  it('are limited in number', async () => {
    const tunnel = (await startGateway({ maxTunnels: 2 })).tunnel();
    const answers = [];
    for (const name of ['a', 'b', 'c']) answers.push(await tunnel('', { headers: { 'lemonade-tunnel': name } }));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 429]);
    expect(answers[2].json.limit).toBe('max-tunnels');
  });
});

describe('a large answer', () => {
  const large = largeMessage(3);

  it('streams as 200 with the cookie, and the trailer tells of a failure', async () => {
    const { user } = await accountWith([large]);
    const answer = await gateway.post(
      `a LOGIN ${user} secret\r\nb SELECT INBOX\r\nc FETCH 1 BODY.PEEK[]\r\nd SELECT Nowhere\r\n`,
    );
    expect([answer.status, answer.headers['transfer-encoding'], answer.trailers]).toEqual([
      200,
      'chunked',
      { 'lemonade-status': '500' },
    ]);
    expect(sha256(literalIn(answer.text))).toBe(sha256(large));
    expect((await gateway.post('e NOOP\r\n', { cookie: answer.cookie })).status).toBe(200);
  });

  it('reaches a client that reads nothing until it has sent a large upload', async () => {
    const huge = largeMessage(24);
    const { tunnel, direct } = await loggedIn([huge]);
    const body = `a FETCH 1 BODY.PEEK[]\r\nb APPEND INBOX ${literal(huge)}\r\n`;
    const request = beginRequest('POST', `${gateway.url}/lemonade`, {
      cookie: tunnel.cookie,
      headers: { ...TUNNEL_TYPE, 'content-length': body.length },
    });
    request.on('response', (response) => response.pause());
    const answered = new Promise<any>((resolve) => request.on('response', resolve));
    await new Promise((resolve) => request.end(body, () => resolve(0)));
    const text = Buffer.concat(await (await answered).toArray()).toString();
    expect(sha256(literalIn(text))).toBe(sha256(huge));
    expect(text.slice(-300)).toMatch(/^b OK/m);
    expect(sha256(await storedMessage(direct, 2))).toBe(sha256(huge));
  });

  it.each([
    ['gzip', gunzipSync],
    ['br', brotliDecompressSync],
  ])('is compressed with %s on request, as is a small one', async (coding, decompress) => {
    const { tunnel } = await loggedIn([large, numbered(1)[0].repeat(5)]);
    for (const [number, mail] of [large, numbered(1)[0].repeat(5)].entries()) {
      const answer = await tunnel(`a FETCH ${number + 1} BODY.PEEK[]\r\n`, {
        headers: { 'accept-encoding': `identity;q=0.1, ${coding}` },
      });
      expect(answer.headers).toMatchObject({ 'content-encoding': coding, vary: 'Accept-Encoding' });
      expect(answer.bytes.length).toBeLessThan(mail.length / 2);
      expect(sha256(literalIn(decompress(answer.bytes).toString()))).toBe(sha256(mail));
    }
  });
});

describe('the request itself', () => {
  it.each(['text/plain', 'application/json', 'application/x-www-form-urlencoded', 'nonsense', undefined])(
    'is 415 with the type %s',
    async (type) => {
      const answer = await gateway.post('a NOOP\r\n', { headers: { 'content-type': type } });
      expect([answer.status, answer.json.detail]).toEqual([415, expect.stringContaining('application/vnd.lemonade')]);
    },
  );

  it('may spell its type and mode in any case, and be chunked', async () => {
    const headers = {
      'content-type': 'Application/VND.Lemonade; charset=utf-8',
      'lemonade-mode': 'In-Response',
      'transfer-encoding': 'chunked',
      'content-length': undefined,
    };
    const answer = await gateway.post('a NONSENSE\r\n', { headers });
    expect([answer.status, answer.headers['lemonade-mode']]).toEqual([500, 'in-response']);
  });

  it('is 400 with an unknown mode, and 405 as a GET', async () => {
    expect((await gateway.post('', { headers: { 'lemonade-mode': 'eager' } })).json.detail).toContain('Lemonade-Mode');
    expect(await gateway.request('GET', '/lemonade')).toMatchObject({
      status: 405,
      headers: { allow: 'POST, OPTIONS' },
    });
  });

  it('is answered as usual when it offers an upgrade to h2c', async () => {
    const request = beginRequest('POST', `${gateway.url}/lemonade`, {
      headers: { ...TUNNEL_TYPE, upgrade: 'h2c', 'content-length': 8 },
    });
    expect((await answerTo(request.setHeader('connection', 'Upgrade').end('a NOOP\r\n'))).text).toMatch(/^a OK/m);
  });
});

it('lists the bindings and limits at both discovery URLs', async () => {
  const { json } = await gateway.request('OPTIONS', '/lemonade');
  expect(Object.keys(json.bindings)).toEqual([
    'in-response',
    'persistent',
    'websocket',
    'soap',
    'webdav',
    'uploads',
    'events',
    'rest',
  ]);
  expect(json).toMatchObject({
    bindings: { rest: { messages: '/messages', threads: '/threads', changes: '/changes' } },
    limits: { maxLiteral: 2 ** 31, maxBeforeLogin: 65_536, maxTunnels: 16 },
    timeouts: { loginTimeout: 60 },
  });
  expect((await gateway.request('GET', '/.well-known/lemonade')).json).toEqual(json);
});
