import { pino } from 'pino';
import { inject } from 'vitest';
import { parseRedisUrl } from '../../src/config/redis-url.js';
import { RedisStore } from '../../src/store/redis.js';
import { testStore } from './store-contract.js';

const connect = () => RedisStore.connect(parseRedisUrl(inject('redisUrl')) as any, pino({ level: 'silent' }));

testStore(() => Promise.all([connect(), connect()]));
