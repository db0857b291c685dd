import type { BaseLogger } from 'pino';
import { GatewayError, messageOf } from '../common/errors.js';
import { Listeners } from '../common/listeners.js';
import { SECOND } from '../common/units.js';
import type { RedisAddress } from '../config/redis-url.js';
import {
  createRedisClient,
  databaseRefusal,
  keepShardsConnected,
  type RedisClient,
  refusalCodeOf,
} from './redis-client.js';
import { type Count, ENTRY_OVERHEAD, type KeyValueStore } from './store.js';

const PREFIX = 'lemonade:';
const TAKEN_CHANNEL = `${PREFIX}taken`;
const REPLACED_CHANNEL = `${PREFIX}replaced`;

const TAKE = `
  local value = redis.call('GETDEL', KEYS[1])
  if value then redis.call('PUBLISH', ARGV[1], ARGV[2]) end
  return value`;
const SWAP = `
  if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
  return 1`;
const DISCARD = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;
const REPLACE = `if redis.call('SET', KEYS[1], ARGV[1], 'KEEPTTL', 'XX') then redis.call('PUBLISH', ARGV[2], ARGV[3]) end`;
// The braces put both keys into one slot of a Redis Cluster. The entries lie anywhere, so the caller deletes them.
const EVICTION_KEYS = [`${PREFIX}{evictable}:ages`, `${PREFIX}{evictable}:sizes`];
const ADD_EVICTABLE = `
  local total = redis.call('HINCRBY', KEYS[2], '', ARGV[2] - (redis.call('HGET', KEYS[2], ARGV[1]) or 0))
  redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
  redis.call('ZADD', KEYS[1], redis.call('HINCRBY', KEYS[2], 'writes', 1), ARGV[1])
  local evicted = {}
  while total > tonumber(ARGV[3]) and #evicted < 1000 do
    local oldest = redis.call('ZPOPMIN', KEYS[1])[1]
    if not oldest then break end
    total = redis.call('HINCRBY', KEYS[2], '', 0 - (redis.call('HGET', KEYS[2], oldest) or 0))
    redis.call('HDEL', KEYS[2], oldest)
    evicted[#evicted + 1] = oldest
  end
  redis.call('PEXPIRE', KEYS[1], ARGV[4])
  redis.call('PEXPIRE', KEYS[2], ARGV[4])
  return evicted`;
const INCREMENT = `
  local count = redis.call('INCRBY', KEYS[1], ARGV[2])
  if count == tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
  return {count, redis.call('PTTL', KEYS[1])}`;
const ENLIST = `
  local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] or 0
  redis.call('ZADD', KEYS[1], last + 1, ARGV[1])
  redis.call('PEXPIRE', KEYS[1], ARGV[3])
  local first = redis.call('ZRANGE', KEYS[1], 0, -1 - ARGV[2])
  redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -1 - ARGV[2])
  return first`;
const COUNT = `return {tonumber(redis.call('GET', KEYS[1]) or 0), redis.call('PTTL', KEYS[1])}`;

type Log = Pick<BaseLogger, 'info' | 'warn'>;

const cannotBeUsed = (reason: string): GatewayError =>
  new GatewayError('directory_unavailable', `Redis (the redis setting) cannot be used: ${reason}`);

/** The store of several nodes, or of one whose sessions survive a restart. It needs Redis 6.2 or later. */
export class RedisStore implements KeyValueStore {
  readonly isShared = true;
  lastOutageAt = 0;
  reconnectedAt = 0;
  readonly #reconnected = new Listeners();

  private constructor(
    private readonly redis: RedisClient,
    private readonly subscriber: RedisClient,
  ) {}

  static async connect(address: RedisAddress, log: Log, ca?: string): Promise<RedisStore> {
    let refusal = databaseRefusal(address);
    if (refusal) throw cannotBeUsed(refusal);
    const store = new RedisStore(createRedisClient(address, ca), createRedisClient(address, ca));
    const { redis, subscriber } = store;
    let lastError: string | undefined;
    // Either connection may be the first to fail at the start.
    let subscriberError: string | undefined;
    subscriber.once('error', (error) => {
      subscriberError = messageOf(error);
    });
    // The subscriber's other errors are left out, as the command connection logs the same outage.
    for (const client of [redis, subscriber]) {
      let isLogged = false;
      client.on('error', (error) => {
        const reason = databaseRefusal(address, error);
        if (!reason || isLogged) return;
        log.warn({ reason, connection: client === redis ? 'commands' : 'subscriber' }, 'Redis refuses the database');
        refusal = reason;
        isLogged = true;
      });
      client.on('ready', () => {
        isLogged = false;
      });
    }
    redis.on('error', (error) => {
      if (lastError === undefined) log.warn({ reason: messageOf(error) }, 'Redis is unavailable');
      lastError = messageOf(error);
    });
    redis.on('close', () => {
      store.lastOutageAt = Date.now();
    });
    redis.on('ready', () => {
      if (lastError !== undefined) log.info('Redis is back');
      if (store.lastOutageAt > 0) store.reconnectedAt = Date.now();
      store.#reconnected.emit();
      lastError = undefined;
    });
    try {
      await Promise.all([redis.connect(), subscriber.connect()]);
      await subscriber.subscribe(TAKEN_CHANNEL, REPLACED_CHANNEL);
      await keepShardsConnected(redis);
      store.lastOutageAt = await startTimeOf(redis);
      return store;
    } catch (error) {
      await store.close();
      const hidden = address.kind === 'cluster' ? await firstNodeFailure(address, ca) : undefined;
      throw cannotBeUsed(refusal ?? hidden ?? lastError ?? subscriberError ?? messageOf(error));
    }
  }

  onReconnect(listener: () => void): void {
    this.#reconnected.add(listener);
  }

  async put(key: string, value: string, lifetime: number): Promise<void> {
    await this.#call(this.redis.set(PREFIX + key, value, 'PX', lifetime));
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.#call(this.redis.get(PREFIX + key))) ?? undefined;
  }

  async swap(key: string, expected: string | undefined, value: string, lifetime: number): Promise<boolean> {
    return (await this.#call(this.redis.eval(SWAP, 1, PREFIX + key, expected ?? '', value, lifetime))) === 1;
  }

  async discard(key: string, expected: string): Promise<void> {
    await this.#call(this.redis.eval(DISCARD, 1, PREFIX + key, expected));
  }

  async replace(key: string, value: string): Promise<void> {
    await this.#call(this.redis.eval(REPLACE, 1, PREFIX + key, value, REPLACED_CHANNEL, key));
  }

  async putEvictable(key: string, value: string, lifetime: number, maxBytes: number): Promise<void> {
    const size = value.length + ENTRY_OVERHEAD;
    const evicted = await this.#call(
      this.redis.eval(ADD_EVICTABLE, 2, ...EVICTION_KEYS, key, size, maxBytes, lifetime),
    );
    await this.put(key, value, lifetime);
    await Promise.all((evicted as string[]).map((each) => this.#call(this.redis.unlink(PREFIX + each))));
  }

  async renew(key: string, lifetime: number): Promise<string | undefined> {
    return (await this.#call(this.redis.getex(PREFIX + key, 'PX', lifetime))) ?? undefined;
  }

  async take(key: string): Promise<string | undefined> {
    const value = await this.#call(this.redis.eval(TAKE, 1, PREFIX + key, TAKEN_CHANNEL, key));
    return typeof value === 'string' ? value : undefined;
  }

  onTaken(listener: (key: string) => void): void {
    this.subscriber.on('message', (channel: string, key: string) => channel === TAKEN_CHANNEL && listener(key));
  }

  onReplaced(listener: (key: string) => void): void {
    this.subscriber.on('message', (channel: string, key: string) => channel === REPLACED_CHANNEL && listener(key));
  }

  async increment(key: string, window: number, amount = 1): Promise<Count> {
    return toCount(await this.#call(this.redis.eval(INCREMENT, 1, PREFIX + key, window, amount)));
  }

  async count(key: string): Promise<Count> {
    return toCount(await this.#call(this.redis.eval(COUNT, 1, PREFIX + key)));
  }

  async enlist(key: string, member: string, max: number, lifetime: number): Promise<string[]> {
    return (await this.#call(this.redis.eval(ENLIST, 1, PREFIX + key, member, max, lifetime))) as string[];
  }

  async delist(key: string, member: string): Promise<void> {
    await this.#call(this.redis.zrem(PREFIX + key, member));
  }

  members(key: string): Promise<string[]> {
    return this.#call(this.redis.zrange(PREFIX + key, '0', '-1'));
  }

  async close(): Promise<void> {
    this.subscriber.disconnect();
    // If QUIT fails, the connection is already broken, and dropping it is enough.
    await this.redis.quit().catch(() => this.redis.disconnect());
  }

  // The error from ioredis carries the command's arguments, so it is not passed on.
  async #call<Reply>(reply: Promise<Reply>): Promise<Reply> {
    try {
      return await reply;
    } catch (error) {
      this.lastOutageAt = Date.now();
      const code = refusalCodeOf(error);
      const message = `Redis is unavailable${code ? `: it answers ${code}` : ''}.`;
      throw new GatewayError('directory_unavailable', message, { retryAfterSeconds: 1 });
    }
  }
}

/** ioredis does not say why a Cluster's nodes cannot be reached, so the first one is tried by itself. */
async function firstNodeFailure(address: RedisAddress, ca: string | undefined): Promise<string | undefined> {
  const node = createRedisClient({ ...address, kind: 'single' }, ca);
  let reason: string | undefined;
  node.on('error', (error) => {
    reason ??= `${address.hosts[0]?.host}: ${messageOf(error)}`;
  });
  // The `error` event has the cause, and the rejection says only that the connection closed.
  await node.connect().catch(() => {});
  node.disconnect();
  return reason;
}

/** When Redis started, to within a second. Zero where INFO is not allowed. */
async function startTimeOf(redis: RedisClient): Promise<number> {
  const uptime = /uptime_in_seconds:(\d+)/.exec(String(await redis.info('server').catch(() => '')))?.[1];
  return uptime === undefined ? 0 : Date.now() - Number(uptime) * SECOND;
}

function toCount(reply: unknown): Count {
  const [count, resetsIn] = reply as [number, number];
  return { count, resetsIn: Math.max(0, resetsIn) };
}
