import { Redis } from 'ioredis';
import { pino } from 'pino';
import { expect, inject, it } from 'vitest';
import { Nodes } from '../../src/cluster/nodes.js';
import { Background } from '../../src/common/background.js';
import { IdempotencyKeys } from '../../src/mail/idempotency/keys.js';
import { Positions, parsePosition } from '../../src/mail/watch/positions.js';
import { MemoryStore } from '../../src/store/memory.js';
import { Sealer } from '../../src/store/sealer.js';
import { startGateway } from '../support/gateway.js';
import { startScriptedServer } from '../support/scripted-server.js';
// Never regenerate this file: it stands for what is in the Redis of those who upgrade.
import format1 from './format-1-nodes.json' with { type: 'json' };

const entries = Object.entries(format1.entries);

it('takes over a tunnel from an owner record of format 1', async () => {
  const redis = new Redis(inject('redisUrl'));
  for (const [key, value] of entries) if (!key.startsWith('node:')) await redis.set(`lemonade:${key}`, value, 'EX', 60);
  redis.disconnect();
  const server = await startScriptedServer([], { capabilities: 'IMAP4rev1 ENABLE QRESYNC' });
  const gateway = await startGateway({ imap: server.imap, redis: inject('redisUrl'), secret: format1.secret });
  const post = (sequence: number) =>
    gateway.post('a NOOP\r\n', { cookie: format1.token, headers: { 'lemonade-sequence': sequence } });
  // It is older than this Redis, and so its mailbox is in doubt.
  expect([(await post(6)).status, (await post(7)).status, (await post(8)).status]).toEqual([410, 410, 409]);
  expect(server.heard.join()).toMatch(/ENABLE QRESYNC/);
});

it("opens a node's lease, an idempotency key and an event id of format 1", async () => {
  const [store, background] = [new MemoryStore(), new Background(pino({ level: 'silent' }))];
  const account: any = { id: 'account', foldedId: 'account', acquire: () => Promise.reject(new Error('no server')) };
  for (const [key, value] of entries) await store.put(key, value, 60_000);
  const nodes = new Nodes(store, 60_000, background);
  expect((await nodes.find(format1.node))?.url).toBe('http://192.0.2.1:8143');

  const keys = new IdempotencyKeys({ store, nodes, sealer: new Sealer([format1.secret]), background });
  const request = { context: { account, limits: {} } as any, key: 'key', fingerprint: async () => ['INBOX'] };
  expect(await keys.run(request, async () => ({}))).toEqual({
    outcome: { result: { uid: 5, uidValidity: 100 } },
    isReplayed: true,
  });

  const positions = new Positions(account, store, background);
  await positions.restore(format1.eventId);
  expect([
    positions.keys.length,
    ...['mailbox0', 'mailbox2'].map((key) => parsePosition(`${positions.get(key)}`)),
  ]).toEqual([
    12,
    { uidValidity: 100, uidNext: 7, total: 6, modseq: '18' },
    { uidValidity: 100, uidNext: 6, total: 5, modseq: '17' },
  ]);
});
