import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseRedisUrl, type RedisAddress } from '../../src/config/redis-url.js';
import { RedisStore } from '../../src/store/redis.js';
import { type Certificate, sharedAuthority } from '../support/certificates.js';
import { freePort } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { listenForTest } from '../support/tcp.js';

const authority = sharedAuthority();
const forHost = authority.issue('DNS:localhost');
const forAddress = authority.issue('IP:127.0.0.1');
const forOther = authority.issue('DNS:other.example');

async function redisWith(...args: Parameters<typeof startRedis>) {
  const server = await startRedis(...args);
  const admin = new Redis(server.url, { enableReadyCheck: false, lazyConnect: true }).on('error', () => {});
  onTestFinished(() => {
    admin.disconnect();
    return server.stop();
  });
  return { ...server, call: (command: string, ...words: (string | number)[]) => admin.call(command, ...words) };
}

async function open(url: string) {
  const warnings: any[] = [];
  const log: any = { info() {}, warn: (facts: object, text: string) => warnings.push({ ...facts, text }) };
  const store = await RedisStore.connect(parseRedisUrl(url) as RedisAddress, log, authority.cert);
  onTestFinished(() => store.close());
  return { store, warnings };
}

/** Uses both the command connection and the subscriber. */
async function expectToWork(store: RedisStore) {
  const taken: string[] = [];
  store.onTaken((key) => taken.push(key));
  await store.put('key', 'value', 60_000);
  expect(await store.take('key')).toBe('value');
  await expect.poll(() => taken).toEqual(['key']);
}

/** Ends TLS in front of Redis, as a managed service does. Redis itself does not tell what SNI it got. */
async function tlsBefore(target: () => number, certificate: Certificate) {
  const front = { names: new Set<unknown>(), port: 0, show: (next: Certificate) => server.setSecureContext(next) };
  const server = createServer(certificate, (socket) => {
    front.names.add(socket.servername);
    const back = connect(target(), '127.0.0.1').on('error', () => socket.destroy());
    socket.on('error', () => {}).on('close', () => back.destroy());
    socket.pipe(back).pipe(socket);
  });
  front.port = (await listenForTest(server)).port;
  return front;
}

describe('TLS', () => {
  it.each([
    ['localhost', forHost, 'localhost'],
    ['127.0.0.1', forAddress, false],
  ])('gives %s the right SNI, and checks its name', async (host, certificate, name) => {
    const redis = await redisWith();
    const front = await tlsBefore(() => redis.port, certificate);
    await expectToWork((await open(`rediss://${host}:${front.port}`)).store);
    expect([...front.names]).toEqual([name]);
    front.show(certificate === forHost ? forAddress : forHost);
    await expect(open(`rediss://${host}:${front.port}`)).rejects.toThrow(/does not match/);
  });

  it.each([
    ['localhost', 'localhost'],
    ['127.0.0.1', false],
  ])('gives each Sentinel, and a master announced as %s, its own SNI', async (announced, name) => {
    const redis = await redisWith();
    const master = await tlsBefore(() => redis.port, forHost);
    const sentinel = await redisWith(
      `sentinel resolve-hostnames yes\nsentinel announce-hostnames yes\nsentinel monitor main ${announced} ${master.port} 1`,
      '--sentinel',
    );
    const byAddress = await tlsBefore(() => sentinel.port, forAddress);
    const byName = await tlsBefore(() => sentinel.port, forHost);
    const url = `rediss+sentinel://127.0.0.1:${byAddress.port},localhost:${byName.port}/main`;
    await expectToWork((await open(url)).store);
    await expect
      .poll(() => [byAddress, byName, master].map(({ names }) => [...names]))
      .toEqual([[false], ['localhost'], [name]]);
    master.show(forOther);
    await expect(open(url)).rejects.toThrow(/does not match/);
  });

  it('reaches a Cluster whose certificate has only its name, or only its address', async () => {
    const front = await tlsBefore(() => node.port, forHost);
    const node = await redisWith(
      `cluster-enabled yes\ncluster-port ${await freePort()}\ncluster-announce-ip 127.0.0.1\ncluster-announce-port ${front.port}`,
    );
    await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await expect.poll(() => node.call('CLUSTER', 'INFO')).toContain('cluster_state:ok');
    const url = `rediss+cluster://localhost:${front.port}`;
    async function namesSent(certificate: Certificate) {
      front.show(certificate);
      front.names.clear();
      const { store } = await open(url);
      await expectToWork(store);
      await store.close();
      return [...front.names];
    }
    expect(await namesSent(forHost)).toEqual(['localhost', false]);
    expect(await namesSent(forAddress)).toContain('localhost');
    await node.call('CONFIG', 'SET', 'cluster-announce-hostname', 'localhost');
    await node.call('CONFIG', 'SET', 'cluster-preferred-endpoint-type', 'hostname');
    expect(await namesSent(forHost)).toEqual(['localhost']);
    front.show(forOther);
    await expect(open(url)).rejects.toThrow(/does not match/);
  });
});

describe('a database that Redis refuses', () => {
  it('stops the start', async () => {
    const redis = await redisWith('databases 2');
    const sentinel = await redisWith(`sentinel monitor main 127.0.0.1 ${redis.port} 1`, '--sentinel');
    for (const url of [`${redis.url}/2`, `redis+sentinel://127.0.0.1:${sentinel.port}/main/2`])
      await expect(open(url)).rejects.toThrow('database 2 is refused (ERR DB index is out of range)');
    await expect(open(`redis+cluster://127.0.0.1:${redis.port}/2`)).rejects.toThrow('a Cluster has only database 0');
  });

  it('is an outage after a reconnect, in which database 0 gets nothing', async () => {
    const redis = await redisWith();
    const { store, warnings } = await open(`${redis.url}/2`);
    const refused = () => warnings.filter(({ text }) => text === 'Redis refuses the database');
    const write = () => store.put('written', 'value', 60_000).then(() => 'done', String);
    await redis.call('ACL', 'SETUSER', 'default', '-select');
    for (const type of ['normal', 'pubsub']) await redis.call('CLIENT', 'KILL', 'TYPE', type);
    const outcomes = new Set<string>();
    async function writeUntilRefused() {
      outcomes.add(await write());
      return refused().length;
    }
    await expect.poll(writeUntilRefused, { interval: 1 }).toBe(2);
    outcomes.add(await write());
    expect([...outcomes]).toEqual([expect.stringContaining('Redis is unavailable')]);
    expect(new Set(refused().map(({ connection }) => connection))).toEqual(new Set(['commands', 'subscriber']));
    expect(await redis.call('CLIENT', 'LIST', 'TYPE', 'pubsub')).toBe('');

    await redis.call('ACL', 'SETUSER', 'default', '+select');
    await expect.poll(write).toBe('done');
    await expect.poll(() => redis.call('CLIENT', 'LIST', 'TYPE', 'pubsub')).toContain(' db=2 sub=2 ');
    await expectToWork(store);
    expect(String(await redis.call('INFO', 'keyspace')).match(/db\d+/g)).toEqual(['db2']);
  });
});
