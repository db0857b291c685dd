import { describe, expect, it, onTestFinished } from 'vitest';
import { openStore } from '../../src/store/open.js';
import { sharedAuthority } from '../support/certificates.js';
import { startWorkers } from '../support/cluster.js';
import { clientOf, settingsOf, startGateway, upstreamOf } from '../support/gateway.js';
import { send } from '../support/http.js';
import { chunkedClient, webSocketClient } from '../support/imap-client.js';
import { newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { freePort } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { startWiretap } from '../support/tcp.js';

const authority = sharedAuthority();
const ca = authority.cert;
// Each request has a new connection, and so goes to the other worker.
const TURNS = [1, 2, 3, 4];

async function workersForTest(options: object, kind?: 'command' | 'plugin') {
  const workers = await startWorkers({ ...upstreamOf(), shutdownTimeout: '2s', ...options }, kind);
  onTestFinished(async () => void (await workers.stop()));
  return { ...workers, ...clientOf(workers.url) };
}

function withTls() {
  const { certFile, keyFile } = authority.issue('DNS:localhost');
  return { tlsCert: certFile, tlsKey: keyFile };
}

describe('cluster workers on one port', () => {
  it.each([
    ['the command', 'command', false],
    ['the command with TLS', 'command', true],
    ['a host application', 'plugin', false],
  ] as const)('serve every kind of tunnel request on any worker of %s', async (_, kind, isTls) => {
    const wiretap = await startWiretap();
    const workers = await workersForTest({ ...onRedis(), imap: wiretap.imap, ...(isTls && withTls()) }, kind);
    const url = isTls ? workers.url.replace('127.0.0.1', 'localhost') : workers.url;
    const { post } = clientOf(url);
    const { cookie } = await post(`a LOGIN ${newUser()} secret\r\nb SELECT INBOX\r\n`, { ca });
    const check = '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><CHECK/></Body></Envelope>';
    const asSoap = { cookie, ca, headers: { 'content-type': 'text/xml' } };
    for (const _ of TURNS) expect((await post('c CHECK\r\n', { cookie, ca })).text).toMatch(/^c OK/);
    for (const _ of TURNS) expect((await post(check, asSoap, '/lemonade/soap')).status).toBe(200);
    for (const _ of TURNS) {
      const stream = await chunkedClient(url, { cookie, ca });
      expect(await stream.command('d CHECK')).toMatch(/^d OK/m);
      stream.request.end();
      await stream.closed();
    }
    expect(wiretap.counts.total).toBe(1);

    const { socket, chunks } = await webSocketClient(url, { ca, protocols: ['lemonade.v1'] });
    await expect.poll(() => chunks.length).toBeGreaterThan(0);
    const { token } = JSON.parse(`${chunks[0]}`);
    socket.terminate();
    for (const _ of TURNS) {
      const resumed = await webSocketClient(url, { ca, protocols: ['lemonade.v1', `resume.${token}`] });
      await expect.poll(() => resumed.unread).toContain(token);
      resumed.close();
    }
    const headers = { 'lemonade-resume': token, 'lemonade-offset': 0, 'lemonade-received': 0 };
    for (const _ of TURNS) expect((await post('', { ca, headers }, '/lemonade/resume')).text).toMatch(/^\* OK/);

    await workers.stop();
    await expect.poll(() => workers.output().match(/ended with 0/g)?.length).toBe(2);
  });

  it("take another machine's requests at the shared address, with the client's own address", async () => {
    const [port, shared] = [await freePort(), { ...onRedis(), maxAddressFailures: 1 }];
    // Stands for the machine's outer address.
    const outer = await startWiretap(port);
    const front = await startGateway(shared);
    const workers = await workersForTest({ ...shared, port, advertise: `http://127.0.0.1:${outer.port}` });
    const { cookie } = await workers.post('');
    for (const _ of TURNS) {
      expect((await front.post('a NOOP\r\n', { cookie })).text).toMatch(/^a OK/);
      await outer.cutAll();
      await expect.poll(() => outer.sockets.size).toBe(0);
    }
    await front.post('a LOGIN u wrong\r\n', { cookie, localAddress: '127.0.0.77' });
    const status = async (localAddress: string) =>
      (await front.as(newUser())('GET', '/mail/', { localAddress })).status;
    expect([await status('127.0.0.77'), await status('127.0.0.1'), outer.counts.total]).toEqual([429, 200, 5]);
  });

  it('give the metrics of all in each scrape, and take over the tunnels of one that stops', async () => {
    const metricsPort = await freePort();
    const workers = await workersForTest({ ...onRedis(), metricsPort });
    const scraped = async () => {
      const text = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
      return [...text.matchAll(/^lemonade_sessions\{worker="(\d+)"\}/gm)].map(([, pid]) => pid).sort();
    };
    await expect.poll(scraped).toEqual([...workers.pids].sort());
    const logIn = async () => (await workers.post(`a LOGIN ${newUser()} secret\r\n`)).cookie;
    const cookies = [await logIn(), await logIn()];
    process.kill(Number(workers.pids[0]), 'SIGTERM');
    await expect.poll(workers.output).toContain('ended with 0');
    for (const cookie of cookies) expect((await workers.post('b NOOP\r\n', { cookie })).status).toBe(200);
    expect(await scraped()).toEqual([workers.pids[1]]);
  });

  it("refuse an unsigned request at a worker's own address", async () => {
    const redis = await startRedis();
    onTestFinished(async () => void (await redis.stop()));
    const options = { ...onRedis(), redis: redis.url };
    const workers = await workersForTest(options);
    const { socket, chunks } = await webSocketClient(workers.url, { protocols: ['lemonade.v1'] });
    await expect.poll(() => chunks.length).toBeGreaterThan(0);
    socket.terminate();
    const store = await openStore(settingsOf({ ...upstreamOf(), ...options }), { info() {}, warn() {} } as any);
    onTestFinished(() => store.close());
    const lease = await store.get(`node:${JSON.parse(`${chunks[0]}`).token.slice(0, 12)}`);
    const { url } = JSON.parse(`${lease}`).worker;
    for (const path of ['/healthz', '/worker-metrics/x']) expect((await fetch(url + path)).status).toBe(403);
    expect((await send('GET', `${workers.url}/healthz`)).status).toBe(200);
  });

  it.each(['command', 'plugin'] as const)('say at start that they need Redis, as the %s', async (kind) => {
    await expect.poll((await workersForTest({}, kind)).output).toContain('Workers cannot share sessions');
  });
});
