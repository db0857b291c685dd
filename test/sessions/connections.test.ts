import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { backOff } from '../../src/common/sleeper.js';
import { ConnectionBudget } from '../../src/upstream/connection-budget.js';
import { OutOfDescriptors } from '../../src/upstream/dial.js';
import { listen } from '../support/events.js';
import { type GatewayOptions, settingsOf, startGateway } from '../support/gateway.js';
import { accountWith, newUser, numbered } from '../support/mail.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { listenForTest, settled, startLossyLink, startWiretap } from '../support/tcp.js';

async function tapped(options: GatewayOptions = {}) {
  const wiretap = await startWiretap();
  return { wiretap, gateway: await startGateway({ imap: wiretap.imap, ...options }) };
}

describe('a server that is slow to accept', () => {
  /** Passes nothing on to Dovecot until `resume`. */
  async function startStalledLink() {
    const { imapsPort } = inject('dovecot');
    const server = createServer();
    const { port, sockets } = await listenForTest(server);
    const relay = (near: Socket) => pipeline(near, connect(imapsPort, '127.0.0.1'), near, () => {});
    const resume = () => {
      server.on('connection', relay);
      for (const socket of sockets) relay(socket);
    };
    return { imap: `imaps://127.0.0.1:${port}`, sockets, resume };
  }

  it('gets a few handshakes at a time, and then serves everyone', async () => {
    const link = await startStalledLink();
    const gateway = await startGateway({ imap: link.imap, maxHandshakes: 2 });
    const answers = Promise.all(Array.from({ length: 8 }, () => gateway.as(newUser())('GET', '/mail/INBOX/')));
    await expect.poll(() => link.sockets.size).toBeGreaterThan(1);
    expect(await settled(() => link.sockets.size)).toBe(2);
    link.resume();
    expect((await answers).map(({ status }) => status)).toEqual(Array(8).fill(200));
  });

  it('has a bounded queue', async () => {
    const link = await startStalledLink();
    const gateway = await startGateway({ imap: link.imap, maxHandshakes: 1, maxQueuedRequests: 1 });
    const answers = Array.from({ length: 3 }, () => gateway.as(newUser())('GET', '/mail/INBOX/'));
    expect(await Promise.race(answers)).toMatchObject({
      status: 503,
      headers: { 'retry-after': '2' },
      json: { code: 'overloaded', limit: 'max-handshakes' },
    });
    link.resume();
    expect((await Promise.all(answers)).map(({ status }) => status).sort()).toEqual([200, 200, 503]);
  });
});

describe('the budget of connections', () => {
  it('evicts the least recently used idle one', async () => {
    const { wiretap, gateway } = await tapped({ maxUpstreamConnections: 2 });
    const [a, b, c] = [newUser(), newUser(), newUser()];
    const logins = [];
    for (const user of [a, b, a, c, a, b]) {
      expect((await gateway.as(user)('GET', '/session')).status).toBe(200);
      logins.push(wiretap.counts.total);
    }
    expect(logins).toEqual([1, 2, 2, 3, 3, 4]);
    await expect.poll(() => wiretap.sockets.size).toBe(2);
  });

  it('serves more users at once than it has connections', async () => {
    const { gateway } = await tapped({ maxUpstreamConnections: 2 });
    const answers = await Promise.all(Array.from({ length: 8 }, () => gateway.as(newUser())('GET', '/mail/INBOX/')));
    expect(answers.map(({ status }) => status)).toEqual(Array(8).fill(200));
  });

  it('is 503 while tunnels hold all of it', async () => {
    const server = await startScriptedServer();
    const gateway = await startGateway({ imap: server.imap, maxUpstreamConnections: 1, connectTimeout: '1s' });
    const tunnel = gateway.tunnel();
    await tunnel('a LOGIN one secret\r\n');
    expect(await gateway.as('two')('GET', '/mail/')).toMatchObject({
      status: 503,
      headers: { 'retry-after': '2' },
      json: { code: 'overloaded', limit: 'max-upstream-connections' },
    });
    await tunnel('b LOGOUT\r\n');
    expect((await gateway.as('two')('GET', '/mail/')).status).toBe(200);
  });

  it('keeps room for requests when many accounts listen', async () => {
    const { gateway } = await tapped({ maxUpstreamConnections: 4 });
    for (let count = 0; count < 6; count++) {
      const listener = await listen(`${gateway.url}/events`, { cookie: await gateway.logIn(newUser()) });
      expect(await listener.next()).toEqual(['ready']);
    }
    expect((await gateway.as(newUser())('GET', '/mail/')).status).toBe(200);
  });

  it("closes an account's unused POST tunnels at its share, and restores them", async () => {
    const { wiretap, gateway } = await tapped({ maxAccountUpstreamConnections: 2 });
    const [user, tunnels] = [newUser(), Array.from({ length: 5 }, () => gateway.tunnel())];
    for (const tunnel of tunnels) expect((await tunnel(`a LOGIN ${user} secret\r\n`)).status).toBe(200);
    await expect.poll(() => wiretap.sockets.size).toBe(2);
    expect((await tunnels[0]('b SELECT INBOX\r\n')).text).toContain('b OK');
  });

  async function withIdleSockets(maxSockets: number) {
    const { port } = await startScriptedServer();
    const budget = new ConnectionBudget(settingsOf({ maxUpstreamConnections: 10 }), maxSockets);
    async function dial(): Promise<Socket> {
      const socket = connect(port, '127.0.0.1');
      onTestFinished(() => void socket.destroy());
      await once(socket, 'connect');
      return socket;
    }
    const open = (how = dial) => budget.open(how, new AbortController().signal);
    const idle = [await open(), await open()];
    for (const socket of idle) budget.offer(socket, { account: 'a', evict: () => socket.destroy() });
    return { budget, dial, open, evicted: () => idle.map(({ destroyed }) => destroyed) };
  }

  it("evicts when clients' sockets use up the descriptors", async () => {
    const { budget, dial, evicted } = await withIdleSockets(3);
    budget.addClient(await dial());
    expect(evicted()).toEqual([false, false]);
    budget.addClient(await dial());
    expect(evicted()).toEqual([true, false]);
  });

  it('evicts and dials again after EMFILE', async () => {
    const { dial, open, evicted } = await withIdleSockets(100);
    const fail = () => Promise.reject(new OutOfDescriptors());
    await open(() => (evicted()[0] ? dial() : fail()));
    expect(evicted()).toEqual([true, false]);
    await expect(open(fail)).rejects.toMatchObject({ code: 'overloaded' });
  });
});

it('holds one connection after four logins in a row', async () => {
  const { wiretap, gateway } = await tapped();
  const user = newUser();
  for (let count = 0; count < 4; count++) await gateway.logIn(user);
  await expect.poll(() => wiretap.sockets.size).toBe(1);
});

describe('a pool of several connections', () => {
  async function grown(options: GatewayOptions) {
    const { user } = await accountWith(numbered(3));
    const link = await startLossyLink();
    const rest = (await startGateway({ imap: link.imap, ...options })).as(user);
    const read = async () => (await rest('GET', '/mail/INBOX/1')).status;
    while (link.sockets.size < 4) await Promise.all(Array.from({ length: 16 }, read));
    return { link, read };
  }

  it('shrinks to one soon', async () => {
    const { link } = await grown({ spareTimeout: '300ms' });
    await expect.poll(() => link.sockets.size).toBe(1);
    await sleep(400);
    expect(link.sockets.size).toBe(1);
  });

  it('fails no read after a NAT has forgotten them', async () => {
    const { link, read } = await grown({ probeAfter: '200ms', probeTimeout: '200ms' });
    await sleep(500);
    link.forgetAll();
    expect([await read(), await read(), link.forgottenAndUsed()]).toEqual([200, 200, 1]);
  });

  it('fails one read if they were used just before', async () => {
    const { link, read } = await grown({ commandTimeout: '1s' });
    await sleep(500);
    link.forgetAll();
    expect([await read(), await read()]).toEqual([504, 200]);
  });
});

it('probes no connection that was used recently', async () => {
  const server = await startScriptedServer();
  const rest = (await startGateway({ imap: server.imap })).as('u');
  await rest('GET', '/mail/');
  const before = server.heard.length;
  await rest('GET', '/mail/');
  expect(server.heard.slice(before).join()).toMatch(/^\S+ (?:LIST|LSUB)/);
});

it('replaces an IDLE connection that a NAT has forgotten, before the command time-out', async () => {
  const link = await startLossyLink();
  const gateway = await startGateway({ imap: link.imap, pollInterval: '300ms', connectTimeout: '1s' });
  const listener = await listen(`${gateway.url}/events`, { cookie: await gateway.logIn(newUser()) });
  await listener.next();
  await expect.poll(() => link.sockets.size).toBeGreaterThan(1);
  await sleep(300);
  link.forgetAll();
  await expect.poll(() => gateway.log.join(), { timeout: 5000 }).toMatch(/"task":"idle".*connect-timeout/);
});

describe('a flag change whose answer is lost', () => {
  async function setUp() {
    const { user } = await accountWith(numbered(3));
    const link = await startLossyLink(true);
    const rest = (await startGateway({ imap: link.imap })).as(user);
    const { etag } = (await rest('GET', '/mail/INBOX/1/flags')).headers;
    return { link, rest, etag };
  }
  const body = { add: ['flagged'] };

  it('does not conflict with itself', async () => {
    const { link, rest, etag } = await setUp();
    link.loseAnswerTo(/STORE/);
    const answer = await rest('PATCH', '/mail/INBOX/1/flags', { body, headers: { 'if-match': etag } });
    expect([answer.status, answer.json.flags, link.lostAnswers()]).toEqual([200, ['\\Flagged'], 1]);
  });

  it('reports the messages that its search found at first', async () => {
    const { link, rest } = await setUp();
    link.loseAnswerTo(/STORE/);
    const { json } = await rest('POST', '/mail/INBOX/storeflags?q=UNSEEN', { body: { add: ['seen'] } });
    expect([json.updated, link.lostAnswers()]).toEqual([[1, 2, 3], 1]);
  });

  it('still reports real conflicts', async () => {
    const { link, rest } = await setUp();
    const since = (await rest('GET', '/mail/INBOX/3/flags')).json.modseq;
    await rest('PATCH', '/mail/INBOX/2/flags', { body });
    link.loseAnswerTo(/STORE/);
    const { json } = await rest('POST', '/mail/INBOX/storeflags?uids=1:3', {
      body: { ...body, unchangedSince: since },
    });
    expect([json, link.lostAnswers()]).toMatchObject([{ updated: [1, 3], conflicts: [2] }, 1]);
  });
});

it('spreads back-offs over half of their length', () => {
  const waits = Array.from({ length: 1000 }, () => backOff(20, 5000));
  expect(new Set(waits.map((wait) => Math.ceil(wait / 500)).filter((step) => step !== 5))).toEqual(
    new Set([6, 7, 8, 9, 10]),
  );
});
