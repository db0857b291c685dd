import assert from 'node:assert/strict';
import { findPushTarget, pushTarget } from '../../src/config/push-targets.js';
import { parseRetryAfter } from '../../src/push/delivery/retry-after.js';
import type { Target } from './mutate.js';

function readTarget(input: string) {
  try {
    return pushTarget.parse(input);
  } catch (error: any) {
    if (!error.message.startsWith('must be')) throw error;
  }
}

export const PUSH_TARGETS: Record<string, Target> = {
  pushTarget: {
    seeds: ['https://*.example.com/', 'HTTP://hooks.example.com:8080', 'http://[::1]:80', 'loopback'],
    tokens: [...'*.:/@[]%\\', '%2a', 'xn--', '0x7f'],
    read: readTarget,
    check(input) {
      const target = readTarget(input);
      if (target?.type !== 'wildcard') return;
      // An address in a URL is dialled without a look-up, so it would pass the address rule unchecked.
      const host = `1.${target.host}`;
      assert(!/^[\d.]+$/.test(host));
      assert(!findPushTarget([target], new URL(`${target.protocol}//127.0.0.1:${target.port}`)));
    },
  },
  retryAfter: {
    seeds: ['120', 'Wed, 06 Nov 2030 08:49:37 GMT', 'Wed Nov  6 08:49:37 2030'],
    tokens: [...' ,-:09', 'GMT', '1e9'],
    read: (input) => parseRetryAfter(input, 0),
    check(input) {
      const delay = parseRetryAfter(input, Date.UTC(2030, 10, 6)) ?? 0;
      assert(delay >= 0 && delay <= 86_400_000);
    },
  },
};
