import type { BaseLogger } from 'pino';
import { ConfigError } from '../config/schema.js';
import type { GatewaySettings } from '../config/settings.js';
import { MemoryDirectory } from './memory.js';
import { RedisDirectory } from './redis.js';
import type { Directory } from './store.js';

export async function openDirectory(
  { redis, secret, ca }: GatewaySettings,
  log: Pick<BaseLogger, 'info' | 'warn'>,
): Promise<Directory> {
  if (!redis) return new MemoryDirectory();
  if (secret.length > 0) return RedisDirectory.connect(redis, log, ca);
  throw new ConfigError('--secret is required with --redis, so that every node can open the sessions stored there.');
}
