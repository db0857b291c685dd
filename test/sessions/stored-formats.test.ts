import { inspect } from 'node:util';
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { clientGroup } from '../../src/accounts/client-address.js';
import { Credentials } from '../../src/auth/credentials.js';
import { openGateway } from '../../src/gateway.js';
import { SessionRecords, sessionKey } from '../../src/sessions/session-records.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';
import { settingsOf, upstreamOf } from '../support/gateway.js';
// Never regenerate these files: they stand for what is in the Redis of those who upgrade.
import format1 from './format-1.json' with { type: 'json' };
import tickets1 from './format-1-tickets.json' with { type: 'json' };

const load = async (store: SessionRecords) => store.open(await store.renew(sessionKey(format1.token)), format1.token);

async function storeWith(edit = (value: string) => value) {
  const directory = new MemoryStore();
  for (const [key, value] of Object.entries(format1.entries)) await directory.put(key, edit(value), 60_000);
  return new SessionRecords(directory, new Sealer([format1.secret]), 'another node', 60_000);
}

it('opens a session and a stream token of format 1', async () => {
  const store = await storeWith();
  const credentials = await load(store);
  expect({ ...credentials, secret: credentials?.revealSecret() }).toEqual({
    mechanism: 'password',
    user: 'café@example.com',
    actAs: 'shared',
    upstream: 'default',
    isRejected: false,
    secret: 'pä55 "word"',
  });
  expect(await store.redeemStreamToken(format1.streamToken)).toBe(format1.token);
});

it('opens the tickets of format 1, of a session and of Basic', async () => {
  const gateway = await openGateway(settingsOf({ ...upstreamOf(), secret: format1.secret }), pino({ level: 'silent' }));
  onTestFinished(gateway.close);
  for (const [key, value] of Object.entries({ ...format1.entries, ...tickets1.entries }))
    await gateway.store.put(key, value, 60_000);
  const redeemed = await Promise.all(
    tickets1.tickets.map((ticket) => gateway.tickets.redeem(ticket, '127.0.0.1', () => {})),
  );
  const target = { mailbox: 'Größe', uidValidity: 7, uid: 3, part: '1.2' };
  expect(redeemed).toMatchObject(
    ['café@example.com', 'basic'].map((user) => ({ target, account: { credentials: { user } } })),
  );
});

it('opens no record that was changed, and does not take a newer format for a logout', async () => {
  expect(await load(await storeWith((value) => value.replace('"sealed":"', '"sealed":"AAAA')))).toBeUndefined();
  await expect(load(await storeWith((value) => value.replace('"v":1', '"v":2')))).rejects.toThrow('newer release');
});

it('needs both the token and the secret to open what is sealed', () => {
  const sealed = new Sealer(['one']).seal('text', 'token');
  const opened = [
    ['one', 'token'],
    ['one', 'other'],
    ['two', 'token'],
  ].map(([secret, token]) => new Sealer([secret]).open(sealed, token)?.text);
  expect(opened).toEqual(['text', undefined, undefined]);
});

it('shows no secret when credentials are printed', () => {
  const credentials = new Credentials('password', 'u', 'hunter2');
  expect(JSON.stringify({ credentials }) + inspect(credentials, { showHidden: true })).not.toContain('hunter2');
});

it.each([
  ['192.0.2.7', '192.0.2.7'],
  ['::ffff:192.0.2.7', '192.0.2.7'],
  ['2001:DB8::1', '2001:db8:0:0::/64'],
  ['2001:db8:0:0:ffff:1:2:3%eth0', '2001:db8:0:0::/64'],
  ['::1', '0:0:0:0::/64'],
])('counts the address %s as %s', (address, group) => {
  expect(clientGroup(address)).toBe(group);
});
