import { describe, expect, it } from 'vitest';
import { answerTo, basic, beginRequest } from '../../support/http.js';
import { countIn, largeMessage, message, sha256, storedMessage } from '../../support/mail.js';
import { restOn, SERVERS } from '../../support/servers.js';
import { settled } from '../../support/tcp.js';

const RFC822 = { 'content-type': 'message/rfc822' };
const CHUNKED = { 'transfer-encoding': 'chunked', 'content-length': undefined };
const mail = message('Lemons', 'Café\r\n');

it('appends after another program has deleted the mailbox that was read last', async () => {
  const { rest, direct } = await restOn('Dovecot', [], { maxAccountConnections: 1 });
  await direct.command('x CREATE Old');
  expect((await rest('GET', '/mail/Old/')).status).toBe(200);
  await direct.command('x DELETE Old');
  expect(await rest('POST', '/mail/INBOX/', { body: mail, headers: RFC822 })).toMatchObject({ json: { uid: 1 } });
});

describe.each(SERVERS)('APPEND on %s', (server) => {
  it.each([
    ['POST', '/mail/INBOX/', RFC822],
    ['PUT', '/mail/INBOX', { 'content-type': 'Message/RFC822; x=y' }],
    ['PUT', '/mail/INBOX/My%20mail.EML', {}],
    ['POST', '/mail/INBOX/', { ...RFC822, ...CHUNKED }],
  ])('works by %s %s with %j', async (method, path, headers) => {
    const { rest, direct } = await restOn(server);
    const answer = await rest(method, path, { body: mail, headers });
    expect(answer).toMatchObject({
      status: 201,
      headers: { location: '/mail/INBOX/1' },
      json: { uid: 1, uidValidity: expect.any(Number) },
    });
    expect((await storedMessage(direct, 1)).toString()).toBe(mail);
  });

  it.each([
    ['as it is', (text: string) => text, {}],
    ['of unknown length', (text: string) => text, CHUNKED],
    ['as an mbox file has it', (text: string) => `From stand@example.com Tue Jul  2 10:00:00 2024\r\n${text}`, {}],
    ['with CR line ends', (text: string) => text.replaceAll('\n', ''), {}],
    [
      'with blank lines above, and LF after its first line',
      (text: string) => `\r\n\r\n${text.replaceAll('\r', '').replace('\n', '\r\n')}`,
      {},
    ],
    ['with LF line ends and a byte-order mark', (text: string) => `\uFEFF${text.replaceAll('\r\n', '\n')}`, {}],
  ])('stores a large message %s', async (_, saved, headers) => {
    const large = largeMessage(3);
    const { rest, direct } = await restOn(server);
    await rest('PUT', '/mail/INBOX/', { body: saved(large), headers });
    expect(sha256(await storedMessage(direct, 1))).toBe(sha256(large));
  });

  it.each(['2026-02-01T11:00:00+01:00', '2026-02-01T10:00:00Z', '1-feb-2026%2010:00:00%20+0000', '2026-02-01%2010:00'])(
    'takes flags, and the date %s',
    async (date) => {
      const { rest } = await restOn(server);
      await rest('POST', `/mail/INBOX/?flags=seen,%5CDraft&flags=$Work&date=${date}`, { body: mail, headers: RFC822 });
      const [{ flags, receivedAt }] = (await rest('GET', '/mail/INBOX/')).json.messages;
      expect([flags.sort(), receivedAt]).toEqual([['$Work', '\\Draft', '\\Seen'], '2026-02-01T10:00:00Z']);
    },
  );

  it.each([
    ['/mail/Nowhere/', mail, RFC822, 404, 'mailbox_not_found'],
    ['/mail/INBOX/?date=01/02/2026', mail, RFC822, 400, 'date'],
    ['/mail/INBOX/', '', RFC822, 400, 'empty'],
    ['/mail/INBOX/', mail, { 'content-type': 'application/x-www-form-urlencoded' }, 415, 'message/rfc822'],
    ['/mail/INBOX/', mail, { ...RFC822, 'content-encoding': 'gzip' }, 415, 'Content-Encoding'],
    ['/mail/INBOX/', mail, { ...RFC822, 'content-length': 2 ** 31 + 1 }, 413, 'max-literal'],
    ['/mail/INBOX/1', mail, RFC822, 400, 'cannot be replaced'],
  ])('refuses bad request %# and stores nothing', async (path, body, headers, status, cause) => {
    const { rest, direct } = await restOn(server);
    const answer = await rest('PUT', path, { body, headers });
    expect([answer.status, `${answer.json.code} ${answer.json.detail}`, await countIn(direct)]).toEqual([
      status,
      expect.stringContaining(cause),
      0,
    ]);
  });

  it.each([
    ['vanishes', { 'content-length': 2 ** 22 }],
    ['stalls', { 'content-length': 2 ** 22 }],
    ['vanishes', CHUNKED],
    ['stalls', CHUNKED],
  ])('stores nothing when the client %s, with %j', async (fault, length) => {
    const { gateway, user, password, direct, wiretap } = await restOn(server, [], { clientTimeout: '1500ms' });
    const request = beginRequest('PUT', `${gateway.url}/mail/INBOX/`, {
      headers: { authorization: basic(user, password), ...length },
    });
    request.write(largeMessage(2));
    const sentUp = () => [...wiretap.sockets][0]?.bytesRead ?? 0;
    // Without CATENATE, a message of unknown length stays in the gateway until it is whole.
    const isPassedOn = length !== CHUNKED || ['Dovecot', 'Cyrus'].includes(server);
    await expect.poll(sentUp).toBeGreaterThan(isPassedOn ? 2 ** 20 : 0);
    if (fault === 'stalls') expect((await answerTo(request)).json.limit).toBe('client-timeout');
    request.destroy();
    if (isPassedOn) await expect.poll(() => wiretap.sockets.size).toBe(0);
    else expect(await settled(sentUp)).toBeLessThan(10_000);
    expect(await countIn(direct)).toBe(0);
  });
});

describe.each(SERVERS)('a NUL on %s', (server) => {
  it.each([
    ['early', message('Zero', 'a\0b'), {}],
    ['late', `${largeMessage(2)}a\0b\r\n`, {}],
    ['late, with no length given', `${largeMessage(2)}a\0b\r\n`, CHUNKED],
  ])('is 400 in text, %s', async (_, body, headers) => {
    const { rest, direct } = await restOn(server);
    const { json } = await rest('PUT', '/mail/INBOX/', { body, headers });
    expect([json.status, json.detail, await countIn(direct)]).toEqual([400, expect.stringContaining('NUL'), 0]);
  });

  it.each([{}, CHUNKED])('comes back from a binary part, or is refused, with %j', async (headers) => {
    const bytes = Buffer.from(Array.from({ length: 100_000 }, (_, index) => index % 251));
    const start =
      'Subject: Raw\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n' +
      'Content-Type: application/octet-stream\r\nContent-Transfer-Encoding: binary\r\n\r\n';
    const body = Buffer.concat([Buffer.from(start), bytes, Buffer.from('\r\n--b--\r\n')]);
    const { rest, direct } = await restOn(server);
    const { status } = await rest('PUT', '/mail/INBOX/', { body, headers });
    if (['Dovecot', 'Cyrus'].includes(server))
      expect(sha256((await rest('GET', '/mail/INBOX/1/body/1')).bytes)).toBe(sha256(bytes));
    else expect([status, await countIn(direct)]).toEqual([400, 0]);
  });
});

it('is 400 for a message that Cyrus finds malformed', async () => {
  const { rest } = await restOn('Cyrus');
  expect((await rest('PUT', '/mail/INBOX/', { body: 'No name: here\r\n\r\nHi.\r\n' })).json).toMatchObject({
    status: 400,
    detail: expect.stringContaining('header'),
  });
});
