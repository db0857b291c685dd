import { expect, it } from 'vitest';
import { parseRedisUrl } from '../../src/config/redis-url.js';

it.each(['redis://a,b', 'redis+sentinel://a', 'redis://a/x', 'redis://a:70000', 'http://a'])(
  'takes %s for no Redis URL',
  (url) => expect(parseRedisUrl(url)).toBeUndefined(),
);
