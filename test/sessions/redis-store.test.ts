import { pino } from 'pino';
import { expect, inject, it, onTestFinished } from 'vitest';
import { parseRedisUrl } from '../../src/config/redis-url.js';
import { RedisStore } from '../../src/store/redis.js';
import { startRedis } from '../support/redis.js';
import { testStore } from './store-contract.js';

const connect = (url = inject('redisUrl')) => RedisStore.connect(parseRedisUrl(url) as any, pino({ level: 'silent' }));

testStore(() => Promise.all([connect(), connect()]));

it('says why Redis refuses a command', async () => {
  const full = await startRedis('maxmemory 1\nmaxmemory-policy noeviction');
  onTestFinished(full.stop);
  const store = await connect(full.url);
  onTestFinished(() => store.close());
  await expect(store.put('key', 'value', 1000)).rejects.toMatchObject({
    code: 'directory_unavailable',
    message: 'Redis is unavailable: it answers OOM.',
  });
});
