import type { BaseLogger } from 'pino';
import { ConfigError } from '../config/schema.js';
import type { GatewaySettings } from '../config/settings.js';
import { MemoryStore } from './memory.js';
import type { KeyValueStore } from './store.js';

export async function openStore(
  { redis, secret, ca }: GatewaySettings,
  log: Pick<BaseLogger, 'info' | 'warn'>,
): Promise<KeyValueStore> {
  if (!redis) return new MemoryStore();
  if (secret.length === 0)
    throw new ConfigError('--secret is required with --redis, so that every node can open the sessions stored there.');
  // Loaded here, so that a node without Redis does not hold ioredis.
  const { RedisStore } = await import('./redis.js');
  return RedisStore.connect(redis, log, ca);
}
