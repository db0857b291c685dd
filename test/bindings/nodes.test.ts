import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { chunkedClient } from '../support/imap-client.js';
import {
  accountWith,
  countIn,
  deliver,
  largeMessage,
  literal,
  literalIn,
  newUser,
  numbered,
  sha256,
} from '../support/mail.js';
import { onRedis, startNode } from '../support/nodes.js';
import { freePort } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { startWiretap } from '../support/tcp.js';

async function twoGateways(more = {}) {
  const options = { ...onRedis(), ...more };
  return [await startGateway(options), await startGateway(options)];
}

describe('a tunnel on another node', () => {
  it('gets its requests, large and streamed ones too, on its one connection', async () => {
    const wiretap = await startWiretap();
    const [one, other] = await twoGateways({ imap: wiretap.imap });
    const { user, direct } = await accountWith();
    const { cookie } = await one.post(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
    const large = largeMessage(4);
    const answer = await other.post(`c APPEND INBOX ${literal(large)}\r\nd FETCH 1 BODY[]\r\n`, { cookie });
    expect([sha256(literalIn(answer.text)), answer.trailers]).toEqual([sha256(large), { 'lemonade-status': '200' }]);
    expect((await other.post('e FETCH 9 UID\r\n', { cookie })).status).toBe(500);
    const packed = await other.post('e FETCH 1 BODY[]<0.999>\r\n', { cookie, headers: { 'accept-encoding': 'gzip' } });
    expect(`${gunzipSync(packed.bytes)}`).toMatch(/^e OK/m);

    const stream = await chunkedClient(other.url, { cookie });
    stream.write('f IDLE\r\n');
    await stream.until(/^\+/);
    await deliver(direct, numbered(1));
    await stream.until(/^\* 2 EXISTS/);
    expect([(await one.post('g NOOP\r\n', { cookie })).status, wiretap.counts.total]).toEqual([423, 1]);
  });

  it("counts failed logins against the client's address, and not the node's", async () => {
    const [one, other] = await twoGateways({ maxAddressFailures: 1 });
    const { cookie } = await one.post('');
    await other.post('a LOGIN u wrong\r\n', { cookie, localAddress: '127.0.0.2' });
    const statusFrom = async (localAddress: string) =>
      (await one.as(newUser())('GET', '/mail/', { localAddress })).status;
    expect([await statusFrom('127.0.0.2'), await statusFrom('127.0.0.1')]).toEqual([429, 200]);
  });

  it('is not reached by a hop header that no node made', async () => {
    const [one] = await twoGateways();
    const claims = Buffer.from(JSON.stringify([Date.now(), '192.0.2.1', true])).toString('base64url');
    expect((await one.post('', { headers: { 'lemonade-hop': `${claims}.${'A'.repeat(43)}` } })).status).toBe(403);
  });

  it.each(['a wrong node', 'a dead port'])('is 503, and no loop, if the owner advertises %s', async (kind) => {
    const options = { ...onRedis(), leaseTimeout: '2s', shutdownTimeout: '100ms' };
    const port = await freePort();
    const first = await startGateway(options);
    if (kind === 'a wrong node') await startGateway({ ...options, port, advertise: first.url });
    const owner = await startGateway({ ...options, advertise: `http://127.0.0.1:${port}` });
    const { cookie } = await owner.post(`a LOGIN ${newUser()} secret\r\n`);
    expect((await first.post('b NOOP\r\n', { cookie })).json.code).toBe('owner_unavailable');
  });
});

describe('when the owner', () => {
  it('drains, another restores the extensions and the mailbox', async () => {
    const [one, other] = await twoGateways();
    const { user } = await accountWith(numbered(2));
    const { cookie } = await one.post(`a LOGIN ${user} secret\r\nb ENABLE QRESYNC\r\nc SELECT INBOX\r\n`);
    await one.close();
    const answer = await other.post('d STORE 2 +FLAGS \\Deleted\r\ne EXPUNGE\r\n', { cookie });
    expect([answer.status, answer.text]).toEqual([200, expect.stringMatching(/^\* VANISHED 2/m)]);
  });

  it('drains while a command awaits its data, that never runs as commands', async () => {
    const options = onRedis();
    const [one, other, third] = [await startGateway(options), await startGateway(options), await startGateway(options)];
    const { user, direct } = await accountWith();
    const data = 'x CREATE Injected\r\n';
    const { cookie } = await one.post(`a LOGIN ${user} secret\r\nb APPEND INBOX {${data.length}}\r\n`);
    expect((await other.post(data, { cookie })).text).toMatch(/^b OK/m);
    await other.post(`c APPEND INBOX {${data.length}}\r\n`, { cookie });
    await one.close();
    const numberedData = { cookie, headers: { 'lemonade-sequence': 1 } };
    expect((await other.post(data, numberedData)).status).toBe(409);
    await other.close();
    expect((await third.post(data, numberedData)).status).toBe(410);
    expect([await countIn(direct), await direct.command('l LIST "" Injected')]).toEqual([
      1,
      expect.stringMatching(/^l OK/),
    ]);
  });

  it.each([
    [{}, 502],
    [{ 'lemonade-sequence': 1 }, 410],
  ])('is killed, a command in flight with %j is %i, and never sent again', async (headers, status) => {
    const server = await startScriptedServer([[/CREATE/, []]]);
    const options = { ...onRedis(), imap: server.imap };
    const [owner, other] = [await startNode(options), await startGateway(options)];
    const { cookie } = await owner.post('a LOGIN u secret\r\n');
    const inFlight = other.post('b CREATE Once\r\n', { cookie, headers });
    await expect.poll(() => server.heard).toContain('b CREATE Once');
    await owner.stop('SIGKILL');
    expect([(await inFlight).status, (await other.post('c NOOP\r\n', { cookie })).status]).toEqual([status, 200]);
    expect(server.heard.filter((line) => line.includes('CREATE'))).toHaveLength(1);
  });

  it('hangs and wakes, it runs nothing on the tunnel that it has lost', async () => {
    const options = onRedis();
    const [owner, other] = [await startNode(options), await startGateway({ ...options, leaseTimeout: '2s' })];
    const { user, direct } = await accountWith(numbered(1));
    const { cookie } = await owner.post(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
    const copy = { cookie, headers: { 'lemonade-sequence': 1 } };
    owner.signal('SIGSTOP');
    const late = owner.post('c COPY 1 INBOX\r\n', copy);
    const taken = await other.post('c COPY 1 INBOX\r\n', copy);
    owner.signal('SIGCONT');
    expect([taken.status, (await late).text, await countIn(direct)]).toEqual([200, taken.text, 2]);
    await other.post('d UNSELECT\r\n', { cookie });
    expect((await owner.post('e FETCH 1 UID\r\n', { cookie })).text).toMatch(/^e BAD/);
  });
});

it('gives no answer from an owner that was replaced while the command ran', async () => {
  let finish = () => {};
  const holdBack = ({ socket, tag }: any) => {
    finish = () => socket.write(`${tag} OK selected\r\n`);
    return undefined;
  };
  const options = { ...onRedis(), imap: (await startScriptedServer([[/SELECT Trash/, holdBack]])).imap };
  const [owner, other, before] = [await startNode(options), await startGateway(options), finish];
  const { cookie } = await owner.post('a LOGIN u secret\r\nb SELECT INBOX\r\n');
  const selecting = owner.post('c SELECT Trash\r\n', { cookie });
  await expect.poll(() => finish).not.toBe(before);
  owner.signal('SIGSTOP');
  await other.post('d NOOP\r\n', { cookie, headers: { 'lemonade-tunnel': 'tab', 'lemonade-sequence': 1 } });
  finish();
  owner.signal('SIGCONT');
  expect((await selecting).json).toMatchObject({ status: 502, detail: expect.stringContaining('may or may not') });
});

describe('after Redis was away', () => {
  async function ownRedis() {
    const redis = await startRedis('appendonly yes');
    onTestFinished(redis.stop);
    return { redis, options: { redis: redis.url, secret: 'sealing', leaseTimeout: '3s' } };
  }

  it('a node that starts later doubts what was written before', async () => {
    const { redis, options } = await ownRedis();
    const [{ user, direct }, first] = [await accountWith(numbered(1)), await startGateway(options)];
    const { cookie } = await first.post(`a LOGIN ${user} secret\r\nb SELECT INBOX\r\n`);
    const copy = { cookie, headers: { 'lemonade-sequence': 1 } };
    await redis.restart(async () => {
      await first.post('c COPY 1 INBOX\r\n', copy);
      await first.close();
      await sleep(1100);
    });
    const second = await startGateway(options);
    const answers = [await second.post('c COPY 1 INBOX\r\n', copy), await second.post('d NOOP\r\n', { cookie })];
    expect([...answers.map(({ status }) => status), await countIn(direct)]).toEqual([410, 409, 2]);
  });

  it('a live owner is not taken for dead', async () => {
    const { redis, options } = await ownRedis();
    const [owner, other] = [await startNode(options), await startGateway(options)];
    const { cookie } = await owner.post(`a LOGIN ${newUser()} secret\r\nb SELECT INBOX\r\n`);
    await redis.restart(async () => {
      await sleep(3100);
      owner.signal('SIGSTOP');
    });
    await expect.poll(async () => (await other.request('GET', '/readyz')).status).toBe(200);
    const answer = other.post('c SEARCH ALL\r\n', { cookie });
    await sleep(50);
    owner.signal('SIGCONT');
    expect((await answer).text).toMatch(/^\* SEARCH/);
  });

  it('a connection that fell silent is replaced', async () => {
    const { redis, options } = await ownRedis();
    const wiretap = await startWiretap(redis.port);
    const gateway = await startGateway({ ...options, redis: wiretap.imap.replace('imaps', 'redis') });
    for (const socket of wiretap.sockets) socket.unpipe().resume();
    expect((await gateway.request('GET', '/readyz')).status).toBe(503);
    await expect.poll(async () => (await gateway.request('GET', '/readyz')).status).toBe(200);
  });
});

it('frees the seat of a session whose tunnel has idled out, and finds its mailbox again', async () => {
  const gateway = await startGateway({ ...onRedis(), connectionIdleTimeout: '300ms', loginTimeout: '2s' });
  const { cookie } = await gateway.post(`a LOGIN ${newUser()} secret\r\nb SELECT INBOX\r\n`);
  await expect.poll(async () => (await gateway.request('GET', '/metrics')).text).toContain('lemonade_sessions 0');
  expect((await gateway.post('c SEARCH ALL\r\n', { cookie })).status).toBe(200);
});

describe('for operators', () => {
  it('there are metrics, with nothing in them that a client chose', async () => {
    const gateway = await startGateway();
    const user = newUser();
    await gateway.request('GET', '/mail/Private/', { cookie: await gateway.logIn(user) });
    const { text } = await gateway.request('GET', '/metrics');
    for (const line of [
      /^lemonade_sessions 1$/m,
      /^lemonade_pool_connections 1$/m,
      /^lemonade_errors_total\{code="mailbox_not_found"\} 1$/m,
      /^lemonade_upstream_seconds_count [1-9]/m,
    ])
      expect(text).toMatch(line);
    expect(text).not.toMatch(new RegExp(`Private|${user}`));
  });

  it('which can be kept off the public port', async () => {
    const metricsPort = await freePort();
    const gateway = await startGateway({ metricsPort });
    const apart = await fetch(`http://127.0.0.1:${metricsPort}/metrics`);
    expect([(await gateway.request('GET', '/metrics')).status, await apart.text()]).toEqual([
      404,
      expect.stringContaining('lemonade_sessions 0'),
    ]);
  });

  it('whose port is named if it is taken', async () => {
    const metricsPort = Number(new URL((await startGateway()).url).port);
    await expect(startGateway({ metricsPort })).rejects.toThrow(
      new RegExp(`^Cannot listen on --host \\S+ --metrics-port ${metricsPort}: .*EADDRINUSE`),
    );
  });

  it('a request has one id in its answer and in the logs of both nodes', async () => {
    const [one, other] = await twoGateways();
    const { cookie } = await one.post('');
    const id = (await other.post('a NOOP\r\n', { cookie })).headers['x-request-id'];
    for (const { log } of [one, other]) expect(log.join()).toContain(`"reqId":"${id}"`);
    const idFor = async (given: string) =>
      (await one.request('GET', '/healthz', { headers: { 'x-request-id': given } })).headers['x-request-id'];
    expect([await idFor('from-proxy'), await idFor('"a b"')]).toEqual([
      'from-proxy',
      expect.stringMatching(/^[\w-]+$/),
    ]);
  });
});
