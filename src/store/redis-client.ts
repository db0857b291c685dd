import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { createTrust } from '../common/trust.js';
import { SECOND } from '../common/units.js';
import type { RedisAddress } from '../config/redis-url.js';

export type RedisClient = Redis | Cluster;

const PATIENCE = 3 * SECOND;

const pause = (attempt: number): number => Math.min(attempt * 100, SECOND);

/** ioredis hears only a socket's first error. TLS can give a second, which would end the process. */
function hearAllErrors(client: Redis): Redis {
  const hear = () => client.stream?.on('error', () => {});
  return client.on('connecting', () => setImmediate(hear)).on('connect', hear);
}

/** Not yet connected. While Redis is away, commands fail at once, and nothing is queued or sent twice. */
export function createRedisClient(address: RedisAddress, moreCertificates: string | undefined): RedisClient {
  const { kind, hosts, username, password, database, master } = address;
  const tls = address.isSecure ? { secureContext: createTrust(moreCertificates) } : undefined;
  const options = {
    username,
    password,
    tls,
    connectTimeout: PATIENCE,
    commandTimeout: PATIENCE,
    // A connection that has fallen silent is replaced, and commands fail at once meanwhile.
    socketTimeout: PATIENCE,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    // After a failover behind one address, the old master still answers.
    reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
  } satisfies RedisOptions;
  const unqueued = { lazyConnect: true, enableOfflineQueue: false };
  if (kind === 'cluster') {
    // Its own way to find a new master would send a command again, so the slots are read anew by the clock.
    const once = { retryDelayOnFailover: 0, slotsRefreshInterval: SECOND };
    const cluster = new Cluster(hosts, { ...unqueued, ...once, redisOptions: options, clusterRetryStrategy: pause });
    return cluster.on('+node', hearAllErrors);
  }

  let hasWorked = false;
  const place: RedisOptions | undefined =
    kind === 'sentinel'
      ? {
          sentinels: hosts,
          name: master,
          sentinelPassword: address.sentinelPassword,
          sentinelTLS: tls,
          enableTLSForSentinelMode: address.isSecure,
          sentinelCommandTimeout: PATIENCE,
          failoverDetector: true,
          // The first connection must be able to fail. After null, ioredis never tries again.
          sentinelRetryStrategy: (attempt) => (hasWorked ? pause(attempt) : null),
        }
      : hosts[0];
  const client = new Redis({ ...options, ...unqueued, ...place, db: database, retryStrategy: pause });
  return hearAllErrors(client).once('ready', () => {
    hasWorked = true;
  });
}
