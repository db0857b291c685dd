import { expect, it, onTestFinished, vi } from 'vitest';
import { GrantRecord } from '../../src/accounts/grants/grant-record.js';
import { Grants } from '../../src/accounts/grants/grants.js';
import type { Credentials } from '../../src/auth/credentials.js';
import { revealed } from '../../src/auth/stored-credentials.js';
import { OAuthSignIn } from '../../src/sessions/oauth-sign-in.js';
import { SessionRecords, sessionKey } from '../../src/sessions/session-records.js';
import { MemoryStore } from '../../src/store/memory.js';
import { parseRecord } from '../../src/store/records.js';
import { Sealer } from '../../src/store/sealer.js';
import { settingsOf } from '../support/settings.js';
import sample from './format-1-oauth.json' with { type: 'json' };

const DAY = 86_400_000;

async function load(...secrets: string[]) {
  const [store, sealer] = [new MemoryStore(), new Sealer(secrets)];
  for (const [key, value] of Object.entries(sample.entries)) await store.put(key, value, DAY);
  const stored = (await store.get(sessionKey(sample.token))) as string;
  const credentials = (await new SessionRecords(store, sealer, 'node', DAY).open(stored, sample.token)) as Credentials;
  const grants = new Grants({ store, sealer, limits: settingsOf({}) } as any);
  onTestFinished(async () => void (await Promise.all([grants.close(), store.close()])));
  const read = (secret: string) => new GrantRecord(store, new Sealer([secret]), credentials.revealSecret()).update();
  return { sealer, stored, credentials, grants, read };
}

it('opens the session, grant and sign-in cookie of format 1', async () => {
  const { sealer, credentials, read } = await load(sample.secret);
  expect(await read(sample.secret)).toMatchObject({
    generation: 3,
    refreshToken: 'refresh',
    access: { token: 'access' },
  });
  expect(new OAuthSignIn({ sealer } as any).resume(sample.cookie, sample.state).verifier).toBe('verifier');
  expect([credentials.mechanism, credentials.user]).toEqual(['grant', 'user']);
});

it('gives a release without grants nothing to send', async () => {
  const { stored, credentials } = await load(sample.secret);
  expect(() => parseRecord(stored)).toThrow('newer release');
  expect(revealed(credentials).secret).toBe('');
});

it('keeps a grant until the latest time asked for, under the newest secret', async () => {
  const { credentials, grants, read } = await load('newer', sample.secret);
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const until = Math.max(Date.now(), 1.8e12) + 90 * DAY;
  await Promise.all([grants.keepUntil(credentials, until), grants.keepUntil(credentials, until - DAY)]);
  vi.setSystemTime(until);
  expect([(await read('newer'))?.refreshToken, await read(sample.secret)]).toEqual(['refresh', undefined]);
  vi.setSystemTime(until + DAY);
  expect(await read('newer')).toBeUndefined();
});

it('lets an account bring 100 new grants in an hour', async () => {
  const { credentials, grants } = await load(sample.secret);
  async function bring(): Promise<void> {
    const key = await grants.create({ accessToken: 'a', refreshToken: 'r', lifetime: DAY, names: [] }, 'r');
    await grants.accept({ mechanism: 'grant', revealSecret: () => key } as Credentials, 'account');
  }
  for (let count = 0; count < 100; count++) await bring();
  await expect(bring()).rejects.toThrow('100 new OAuth2 grants');
  await expect(grants.accept(credentials, 'account')).resolves.toBeUndefined();
});
