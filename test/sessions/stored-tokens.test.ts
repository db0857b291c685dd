import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { fixedSource } from '../../src/accounts/credential-source.js';
import { Credentials } from '../../src/auth/credentials.js';
import { openGateway } from '../../src/gateway.js';
import { TokenRecords } from '../../src/sessions/token-records.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';
import { settingsOf, upstreamOf } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
// Never regenerate this file: it stands for what is in the Redis of those who upgrade.
import sample from './format-1-tokens.json' with { type: 'json' };

const scope = { rights: ['read' as const], mailboxes: ['INBOX'] };

it('opens and lists a token of format 1, also once its use has moved it to a new secret', async () => {
  const store = new MemoryStore();
  await store.put(`token:${sample.id}`, sample.record, 60_000);
  await store.enlist(sample.list, sample.id, 10, 60_000);
  const under = (...secrets: string[]) => new TokenRecords(store, new Sealer(secrets));
  expect(await under('new').open(sample.token)).toBeUndefined();
  for (const records of [under(sample.secret), under('new', sample.secret), under('new')]) {
    expect(await records.list(sample.owner)).toMatchObject([{ id: sample.id, name: 'backup', scope }]);
    const opened = await records.open(sample.token);
    expect([opened?.scope, opened?.credentials.revealSecret()]).toEqual([scope, 'lemon']);
  }
});

it('removes a token whose password the server refuses', async () => {
  const gateway = await openGateway(settingsOf(upstreamOf()), pino({ enabled: false }));
  onTestFinished(gateway.close);
  const { account } = gateway.accounts.open(fixedSource(new Credentials('password', newUser(), 'changed since')));
  const { token } = await gateway.tokens.issue({ account } as any, { name: '', scope, expiresAt: Date.now() + 60_000 });
  const found = await gateway.tokens.find(token);
  await expect(found?.account.acquire(undefined)).rejects.toMatchObject({ code: 'login_failed' });
  expect([await gateway.tokens.find(token), await gateway.tokens.records.list(account)]).toEqual([undefined, []]);
});
