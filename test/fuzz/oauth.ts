import assert from 'node:assert/strict';
import { namesInIdToken } from '../../src/auth/oauth-client.js';
import type { Target } from './mutate.js';

const namesIn = (claims: string) => namesInIdToken(`e30.${Buffer.from(claims, 'latin1').toString('base64url')}.`);

export const idTokens: Target = {
  seeds: [
    '{"email":"a@example.com","preferred_username":"a"}',
    '{"email":["a"],"preferred_username":"a\\u0001b"}',
    'null',
  ],
  tokens: [...'{}[]":,\\', '\\u0001', 'null', '"email":'],
  read: namesIn,
  check(input) {
    for (const name of namesIn(input)) assert.match(name, /^\P{Cc}{1,1024}$/u);
  },
};
