import { buffer } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startDovecot } from '../support/dovecot.js';
import { type GatewayOptions, startGateway, type TestGateway, upstreamOf } from '../support/gateway.js';
import { basic, beginRequest, responseTo } from '../support/http.js';
import { accountWith, message, newUser, numbered, sha256 } from '../support/mail.js';
import { file, mail, noise } from '../support/mime.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { settled, startWiretap } from '../support/tcp.js';

async function tapped(options: GatewayOptions = {}) {
  const wiretap = await startWiretap();
  return { wiretap, gateway: await startGateway({ imap: wiretap.imap, ...options }) };
}

const atOnce = <Result>(count: number, run: (index: number) => Promise<Result>) =>
  Promise.all(Array.from({ length: count }, (_, index) => run(index)));

it('serves many requests of an account over at most four connections, each with its own answer', async () => {
  const { user } = await accountWith(numbered(40));
  const { wiretap, gateway } = await tapped();
  const cookie = await gateway.logIn(user);
  const answers = await atOnce(40, (index) =>
    index % 2
      ? gateway.as(user)('GET', `/mail/INBOX/${index + 1}`)
      : gateway.request('GET', `/mail/INBOX/${index + 1}`, { cookie }),
  );
  expect(answers.map(({ text }) => text)).toEqual(numbered(40));
  expect(wiretap.counts.total).toBeLessThanOrEqual(4);
});

it("never lets a wrong password or another user ride on an account's connection", async () => {
  const accounts = await atOnce(2, (index) => accountWith([message(`For ${index}`)]));
  const { gateway } = await tapped();
  const answers = await atOnce(20, (index) => gateway.as(accounts[index % 2].user)('GET', '/mail/INBOX/1'));
  expect(answers.map(({ text }) => text)).toEqual(answers.map((_, index) => message(`For ${index % 2}`)));
  for (const password of ['wrong', '', 'secret '])
    expect((await gateway.as(accounts[0].user, password)('GET', '/mail/INBOX/1')).status).toBe(401);
});

it("keeps within the server's own limit, which is no failed login", async () => {
  const dovecot = await startDovecot('mail_max_userip_connections = 2');
  onTestFinished(dovecot.stop);
  const [gateway, other] = await atOnce(2, () => startGateway({ ...upstreamOf(dovecot), maxUserFailures: 1 }));
  const user = newUser();
  expect(
    new Set((await atOnce(20, () => gateway.as(user)('GET', '/mail/INBOX/'))).map(({ status }) => status)),
  ).toEqual(new Set([200]));
  // Whether or not the pool grew to two, this fills the server's limit.
  await gateway.post(`a LOGIN ${user} secret\r\n`);
  for (const _ of [1, 2])
    expect(await other.as(user)('GET', '/mail/')).toMatchObject({ status: 503, headers: { 'retry-after': '5' } });
  expect(await gateway.logIn(user)).toBeDefined();
});

describe('stalled downloads', () => {
  const CONTENT = noise(24 * 2 ** 20);
  const MAIL = mail({}, file('application/pdf', 'large.pdf', CONTENT));

  async function stalledOn(gateway: TestGateway, user: string, path: string, range?: string) {
    const headers = { authorization: basic(user, 'secret'), range };
    const request = beginRequest('GET', `${gateway.url}/mail/INBOX/${path}`, { headers }).end();
    onTestFinished(() => void request.destroy());
    return responseTo(request);
  }
  const flag = async (gateway: TestGateway, user: string) =>
    (await gateway.as(user)('PATCH', '/mail/INBOX/1/flags', { body: { add: ['seen'] } })).status;

  it('leave a connection for other calls, and free theirs when the client goes', async () => {
    const { user } = await accountWith([MAIL, message('Small')]);
    const { wiretap, gateway } = await tapped({ maxAccountConnections: 2 });
    const stalled = await stalledOn(gateway, user, '1/body/1');
    expect([await flag(gateway, user), (await gateway.as(user)('GET', '/mail/INBOX/2')).text]).toEqual([
      200,
      message('Small'),
    ]);
    expect(await settled(() => wiretap.counts.bytesDown)).toBeLessThan(MAIL.length);
    expect(wiretap.counts.total).toBe(2);
    stalled.destroy();
    await expect.poll(() => wiretap.sockets.size).toBe(1);
  });

  it('give way to other downloads, and then go on where they stopped', async () => {
    const { user } = await accountWith([MAIL]);
    const { wiretap, gateway } = await tapped({ maxAccountConnections: 2 });
    const part = await stalledOn(gateway, user, '1/body/1');
    const range = await stalledOn(gateway, user, '1/body/1', 'bytes=1000-');
    const whole = await stalledOn(gateway, user, '1');
    expect(wiretap.counts.total).toBeGreaterThan(2);
    const received = await Promise.all([part, range, whole].map(async (response) => sha256(await buffer(response))));
    expect(received).toEqual([CONTENT, CONTENT.subarray(1000), MAIL].map(sha256));
  });

  it('give way to any call where the server allows one connection', async () => {
    const dovecot = await startDovecot('mail_max_userip_connections = 1');
    onTestFinished(dovecot.stop);
    const [gateway, user] = [await startGateway(upstreamOf(dovecot)), newUser()];
    await gateway.as(user)('PUT', '/mail/INBOX/', { body: MAIL });
    const stalled = await stalledOn(gateway, user, '1');
    expect(await flag(gateway, user)).toBe(200);
    expect(sha256(await buffer(stalled))).toBe(sha256(MAIL));
  });

  it('fail visibly if their message has gone when they go on', async () => {
    const { user } = await accountWith([MAIL]);
    const { gateway } = await tapped({ maxAccountConnections: 1 });
    const stalled = await stalledOn(gateway, user, '1/body/1');
    expect((await gateway.as(user)('DELETE', '/mail/INBOX/1')).status).toBe(204);
    await expect(buffer(stalled)).rejects.toThrow('aborted');
  });
});

it('cuts a search that its client has left, and runs nothing for one that left while it waited', async () => {
  const server = await startScriptedServer([[/SEARCH/, () => []]]);
  const gateway = await startGateway({ imap: server.imap, maxAccountConnections: 1 });
  const cookie = await gateway.logIn('u');
  const searching = beginRequest('GET', `${gateway.url}/mail/INBOX/?text=slow`, { cookie }).end();
  await expect.poll(() => server.heard.join()).toContain('SEARCH');
  const waiting = beginRequest('DELETE', `${gateway.url}/mail/Waiting/1`, { cookie }).end();
  await expect.poll(() => gateway.log.join()).toContain('DELETE');
  waiting.destroy();
  searching.destroy();
  expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(200);
  expect(server.heard.join()).not.toContain('Waiting');
});

async function dyingServer() {
  let diesAt: RegExp | undefined;
  const server = await startScriptedServer([
    [
      /SELECT|STORE/,
      ({ line, socket }) => {
        if (!diesAt?.test(line)) return ['* 1 EXISTS', 'TAG OK done'];
        diesAt = undefined;
        socket.destroy();
        return [];
      },
    ],
    [/FETCH/, ['* 1 FETCH (UID 1 FLAGS (\\Seen))', 'TAG OK done']],
  ]);
  const gateway = await startGateway({ imap: server.imap });
  const cookie = await gateway.logIn('u');
  async function flag(mailbox: string, death?: RegExp): Promise<number> {
    diesAt = death;
    return (await gateway.request('PATCH', `/mail/${mailbox}/1/flags`, { cookie, body: { add: ['seen'] } })).status;
  }
  return { flag, stores: () => server.heard.filter((line) => line.includes('STORE')).length };
}

it('replaces a dead connection unseen, and repeats a flag change', async () => {
  const { flag, stores } = await dyingServer();
  const statuses = [await flag('Work'), await flag('Work', /SELECT/), await flag('Work', /STORE/)];
  // The STORE is sent behind the SELECT, so each of the two lost connections has had one.
  expect([statuses, stores()]).toEqual([[200, 200, 200], 5]);
});

it("replaces a login's connection that has died before the session's first request", async () => {
  const { flag, stores } = await dyingServer();
  expect([await flag('Work', /SELECT/), stores()]).toEqual([200, 1]);
});

it('repeats a flag change in a mailbox that is still selected', async () => {
  const { flag, stores } = await dyingServer();
  expect([await flag('INBOX'), await flag('INBOX', /STORE/), stores()]).toEqual([200, 200, 3]);
});

it('logs out of a connection that is not used', async () => {
  const server = await startScriptedServer();
  const gateway = await startGateway({ imap: server.imap, connectionIdleTimeout: '200ms' });
  const cookie = await gateway.logIn('u');
  await expect.poll(() => server.sockets.size).toBe(0);
  expect(server.heard.at(-1)).toMatch(/ LOGOUT$/);
  expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(200);
});
