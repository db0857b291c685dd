import { Cluster, Redis, type RedisOptions, ReplyError } from 'ioredis';
import { messageOf } from '../common/errors.js';
import { withJitter } from '../common/sleeper.js';
import { createTrust } from '../common/trust.js';
import { SECOND } from '../common/units.js';
import type { RedisAddress } from '../config/redis-url.js';
import { RedisTls } from './redis-tls.js';

export type RedisClient = Redis | Cluster;

const TIMEOUT = 3 * SECOND;

const retryDelay = (attempt: number): number => withJitter(Math.min(attempt * 100, SECOND));

/** ioredis handles only a socket's first error. TLS can give a second, which would end the process. */
function handleAllErrors(client: Redis): Redis {
  // The client's own `error` event reports the first error, so later ones are ignored.
  const handle = () => client.stream?.on('error', () => {});
  return client.on('connecting', () => setImmediate(handle)).on('connect', handle);
}

/** After a failed SELECT, ioredis only emits an error, and goes on in database 0. So that connection is ended. */
function requireDatabase(client: Redis): void {
  client.on('error', () => client.status === 'connect' && client.disconnect(true));
}

/** The cause, if Redis has refused the URL's database or is certain to. */
export function databaseRefusal({ kind, database }: RedisAddress, error?: Error): string | undefined {
  const isRefused = error instanceof ReplyError && (error as { command?: { name: string } }).command?.name === 'select';
  const reason = kind === 'cluster' && database !== 0 ? 'a Cluster has only database 0' : isRefused && error?.message;
  if (!reason) return undefined;
  return `database ${database} is refused (${reason}). Name one that Redis allows, or none for database 0`;
}

/** The first word of Redis's error reply, such as OOM or READONLY. The rest may quote the command. */
export const refusalCodeOf = (error: unknown): string | undefined =>
  error instanceof ReplyError ? /^[A-Z]+\b/.exec(messageOf(error))?.[0] : undefined;

/**
 * ioredis connects to a Cluster's shard at the first command for it, and refuses further commands until that is done.
 * So each master is connected ahead: now, and whenever the slot map names a new one.
 */
export async function keepShardsConnected(client: RedisClient): Promise<void> {
  if (!(client instanceof Cluster)) return;
  // A shard that cannot be reached fails the commands for its own keys, and those are logged.
  const connect = () =>
    Promise.allSettled(client.nodes('master').map((shard) => shard.status !== 'ready' && shard.ping()));
  client.on('refresh', connect);
  await connect();
}

/** Not yet connected. While Redis is unreachable, commands fail at once, and nothing is queued or sent twice. */
export function createRedisClient(address: RedisAddress, moreCertificates: string | undefined): RedisClient {
  const { kind, hosts, username, password, database, master } = address;
  const tls = address.isSecure ? new RedisTls(hosts, createTrust(moreCertificates)) : undefined;
  const options = {
    username,
    password,
    tls: tls?.optionsFor(hosts[0]?.host ?? ''),
    connectTimeout: TIMEOUT,
    commandTimeout: TIMEOUT,
    // A connection that has fallen silent is replaced, and commands fail at once meanwhile.
    socketTimeout: TIMEOUT,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    // After a failover behind one address, the old master still answers.
    reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
  } satisfies RedisOptions;
  const unqueued = { lazyConnect: true, enableOfflineQueue: false };
  if (kind === 'cluster') {
    // ioredis's own failover would resend commands, so it is off, and the slot map is refreshed on a timer.
    const once = { retryDelayOnFailover: 0, slotsRefreshInterval: SECOND };
    const cluster = new Cluster(tls ? hosts.map(tls.clusterNode) : hosts, {
      ...unqueued,
      ...once,
      ...tls?.clusterOptions(),
      redisOptions: options,
      clusterRetryStrategy: retryDelay,
    });
    return cluster.on('+node', handleAllErrors);
  }

  let hasWorked = false;
  const place: RedisOptions | undefined =
    kind === 'sentinel'
      ? {
          sentinels: hosts,
          name: master,
          sentinelPassword: address.sentinelPassword,
          ...tls?.sentinelOptions(),
          sentinelCommandTimeout: TIMEOUT,
          failoverDetector: true,
          // The first connection must be able to fail. After null, ioredis never tries again.
          sentinelRetryStrategy: (attempt) => (hasWorked ? retryDelay(attempt) : null),
        }
      : hosts[0];
  const client = new Redis({ ...options, ...unqueued, ...place, db: database, retryStrategy: retryDelay });
  if (kind === 'sentinel') tls?.applyToSentinels(client);
  if (database !== 0) requireDatabase(client);
  return handleAllErrors(client).once('ready', () => {
    hasWorked = true;
  });
}
