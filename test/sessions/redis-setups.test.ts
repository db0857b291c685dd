import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { pino } from 'pino';
import { expect, inject, it, onTestFinished } from 'vitest';
import { parseRedisUrl } from '../../src/config/redis-url.js';
import { RedisStore } from '../../src/store/redis.js';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { webSocketClient } from '../support/imap-client.js';
import { newUser } from '../support/mail.js';
import { freePort } from '../support/processes.js';
import { startRedis } from '../support/redis.js';

async function redisWith(...args: Parameters<typeof startRedis>) {
  const server = await startRedis(...args);
  onTestFinished(server.stop);
  async function call(command: string, ...words: (string | number)[]): Promise<any> {
    const client = new Redis(server.url, { enableReadyCheck: false });
    return client.call(command, ...words).finally(() => client.disconnect());
  }
  return { ...server, call };
}

/** A login, a forwarded request and a logout, which reaches the other node's stream by publish and subscribe. */
async function useTwoNodes(options: GatewayOptions, meanwhile = async () => {}) {
  const start = () => startGateway({ secret: 'sealing', ...options });
  const [one, other] = [await start(), await start()];
  const { cookie } = await one.post(`a LOGIN ${newUser()} secret\r\nb SELECT INBOX\r\n`);
  const stream = await webSocketClient(other.url, { cookie });
  await meanwhile();
  await expect.poll(async () => (await other.post('c SEARCH ALL\r\n', { cookie })).text).toMatch(/^\* SEARCH/);
  await expect.poll(async () => (await one.request('GET', '/readyz')).status).toBe(200);
  expect((await one.request('DELETE', '/session', { cookie })).status).toBe(204);
  await expect.poll(async () => (await other.request('GET', '/mail/', { cookie })).status).toBe(401);
  expect(await stream.closed()).toMatch(/^\* BYE/m);
}

it('works over TLS with a password, and only with a certificate that it trusts', async () => {
  const certFile = inject('dovecot').caFile;
  const keyFile = join(certFile, '../key.pem');
  const { port } = await redisWith(
    `port 0\ntls-port PORT\ntls-cert-file ${certFile}\ntls-key-file ${keyFile}\ntls-auth-clients no\nrequirepass p@ss`,
  );
  const redis = `rediss://:p%40ss@127.0.0.1:${port}/2`;
  await useTwoNodes({ redis });
  await expect(startGateway({ redis, secret: 'sealing', ca: undefined })).rejects.toThrow(/Redis.*self-signed/);
});

it('follows Sentinel to a new master, though Sentinel itself is away for a moment', async () => {
  const master = await redisWith('repl-diskless-sync-delay 0');
  const replica = await redisWith(`replicaof 127.0.0.1 ${master.port}`);
  await expect.poll(() => replica.call('INFO', 'replication')).toContain('master_link_status:up');
  const sentinel = await redisWith(
    `sentinel monitor main 127.0.0.1 ${master.port} 1\nsentinel failover-timeout main 2000`,
    '--sentinel',
  );
  await useTwoNodes({ redis: `redis+sentinel://127.0.0.1:${sentinel.port}/main` }, async () => {
    // Writes reach a new replica up to a second after its link is up, and a failover before that loses the login.
    const [, written] = await master.call('ROLE');
    await expect.poll(async () => (await replica.call('ROLE')).at(-1)).toBeGreaterThanOrEqual(written);
    await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', 'main').catch(String)).toBe('OK');
    await expect.poll(async () => (await replica.call('ROLE'))[0]).toBe('master');
    const named = () => sentinel.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'main');
    await expect.poll(named).toEqual(['127.0.0.1', `${replica.port}`]);
    await sentinel.restart(master.stop);
  });
});

it('works on a Cluster', async () => {
  const buses = [await freePort(), await freePort()];
  const shards = await Promise.all(buses.map((bus) => redisWith(`cluster-enabled yes\ncluster-port ${bus}`)));
  await shards[0].call('CLUSTER', 'ADDSLOTSRANGE', 0, 8191);
  await shards[1].call('CLUSTER', 'ADDSLOTSRANGE', 8192, 16_383);
  await shards[0].call('CLUSTER', 'MEET', '127.0.0.1', shards[1].port, buses[1]);
  for (const shard of shards) await expect.poll(() => shard.call('CLUSTER', 'INFO')).toContain('cluster_state:ok');
  const redis = `redis+cluster://127.0.0.1:${shards[0].port}`;
  await useTwoNodes({ redis });

  // A new node's first commands for a shard come in quick succession. Which shard it has used already is by chance.
  for (let node = 0; node < 8; node++) {
    const store = await RedisStore.connect(parseRedisUrl(redis) as any, pino({ enabled: false }));
    onTestFinished(() => store.close());
    const answers: Promise<unknown>[] = [];
    for (; answers.length < 20; await setImmediate())
      answers.push(store.get(`missing:${answers.length}`).catch(String));
    expect(new Set(await Promise.all(answers))).toEqual(new Set([undefined]));
  }
});

it.each(['redis+sentinel://127.0.0.1:PORT/main', 'redis+cluster://127.0.0.1:PORT'])(
  'says at the start that %s is away',
  async (url) => {
    const redis = url.replace('PORT', `${await freePort()}`);
    await expect(startGateway({ redis, secret: 'sealing' })).rejects.toThrow(
      'Redis (the redis setting) cannot be used',
    );
  },
);
