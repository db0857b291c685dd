import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { SubscriptionRecords } from '../../src/push/records.js';
import { stateOf } from '../../src/push/subscription.js';
import { Sealer } from '../../src/store/sealer.js';
import { startDovecot } from '../support/dovecot.js';
import { type GatewayOptions, sharedGateway, startGateway, type TestGateway, upstreamOf } from '../support/gateway.js';
import { directClient } from '../support/imap-client.js';
import { accountWith, deliver, expungeFirst, message, newUser, numbered } from '../support/mail.js';
import { tempDirectory } from '../support/processes.js';
import { gmail } from '../support/profiles/gmail.js';
import { startPushService, startWebhookReceiver } from '../support/receivers.js';
import { startRedis } from '../support/redis.js';
import { restOn } from '../support/servers.js';
import { startWiretap } from '../support/tcp.js';

const PUSH = { pushTargets: 'loopback' };

/** Subscribes with a receiver of its own. */
async function subscribe(rest: ReturnType<TestGateway['as']>, fields = {}, headers = {}) {
  const receiver = await startWebhookReceiver();
  onTestFinished(receiver.close);
  const made = await rest('POST', '/subscriptions', { body: { webhook: { url: receiver.url }, ...fields }, headers });
  expect(made.status, made.text).toBe(201);
  const deliveries = () => receiver.verified(made.json.secret);
  /** As a receiver that drops repeated ids sees them. */
  const events = () =>
    deliveries()
      .filter(({ id }, index, all) => all.findIndex((other) => other.id === id) === index)
      .flatMap(({ events }) => events);
  const seen = () =>
    events().map(({ type, mailbox, uid, reason }) => [type, mailbox, uid, reason].filter(Boolean).join(' '));
  return { ...made.json, receiver, deliveries, events, seen };
}

describe('on one node without Redis', () => {
  const gateway = sharedGateway({ ...PUSH, maxAccountSubscriptions: 3 });

  it('delivers what each subscription selects from that moment on, past a receiver that hangs', async () => {
    const { user, direct } = await accountWith(numbered(1));
    const rest = gateway.as(user);
    await direct.command('a CREATE Work');
    const hanging = await subscribe(rest);
    hanging.receiver.respond = () => undefined;
    const all = await subscribe(rest);
    const selection = { mailboxes: ['Work'], events: ['added'], filter: { subject: 'urgent' }, include: 'summary' };
    const some = await subscribe(rest, selection);
    await deliver(direct, [message('Urgent, but elsewhere')]);
    await deliver(direct, [message('Later'), message('Urgent')], 'Work');
    await expect.poll(() => all.seen().sort()).toEqual(['added INBOX 2', 'added Work 1', 'added Work 2']);
    await expect.poll(some.seen).toEqual(['added Work 2']);
    expect([some.events()[0].message.subject, some.deliveries()[0].subscription]).toEqual(['Urgent', some.id]);
    expect(Object.keys(all.events()[0]).sort()).toEqual(['id', 'mailbox', 'type', 'uid']);
    expect(hanging.receiver.calls).toHaveLength(1);

    const { subscriptions } = (await rest('GET', '/subscriptions')).json;
    expect(subscriptions).toMatchObject([{ id: hanging.id }, { id: all.id }, { ...selection, state: 'active' }]);
    expect(JSON.stringify([subscriptions, gateway.log])).not.toMatch(/whsec_/);
    const more = await rest('POST', '/subscriptions', { body: { webhook: { url: all.receiver.url } } });
    expect([more.status, more.json.limit]).toEqual([429, 'max-account-subscriptions']);
    const stranger = gateway.as(newUser());
    for (const method of ['GET', 'PATCH', 'DELETE']) expect((await stranger(method, all.href)).status).toBe(404);
    expect((await rest('DELETE', hanging.href)).status).toBe(204);
    expect((await rest('GET', hanging.href)).status).toBe(404);
    await expect.poll(() => hanging.receiver.sockets.open.size).toBe(0);
  });

  it('repeats a failed delivery unchanged after Retry-After, and ends at 410', async () => {
    const { user, direct } = await accountWith();
    const rest = gateway.as(user);
    const { receiver, href, deliveries } = await subscribe(rest);
    const times: number[] = [];
    receiver.respond = (_, response) => {
      response.setHeader('retry-after', '1');
      return [503, 204, 410][times.push(Date.now()) - 1];
    };
    await deliver(direct, numbered(1));
    await expect
      .poll(async () => (await rest('GET', href)).json)
      .toMatchObject({
        state: 'retrying',
        lastError: { code: 'delivery_failed', detail: 'The receiver answered 503.' },
      });
    await deliver(direct, numbered(1));
    await expect.poll(async () => (await rest('GET', href)).status).toBe(404);
    const [first, repeat, next] = deliveries();
    expect([repeat, next.id === first.id, next.events[0].uid]).toEqual([first, false, 2]);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(990);
  });

  it('splits a batch for Web Push, in order and with every summary', async () => {
    const [{ user, direct }, service] = [await accountWith(), await startPushService()];
    onTestFinished(service.close);
    const device = service.subscribe((await gateway.request('GET', '/.well-known/lemonade')).json.vapidPublicKey);
    await gateway.as(user)('POST', '/subscriptions', { body: { webPush: device.subscription, include: 'summary' } });
    await deliver(direct, numbered(20));
    await expect
      .poll(() => device.messages.flatMap(({ payload }) => payload.events.map((event: any) => event.message.subject)))
      .toEqual(Array.from({ length: 20 }, (_, index) => `Number ${index + 1}`));
    expect(device.messages.length).toBeGreaterThan(1);
  });

  it('is made once for an Idempotency-Key, and tells the subscriber of its expiry', async () => {
    const [rest, headers] = [gateway.as(newUser()), { 'idempotency-key': 'once' }];
    const { receiver, href, secret, seen } = await subscribe(rest, {}, headers);
    const again = await rest('POST', '/subscriptions', { body: { webhook: { url: receiver.url } }, headers });
    expect(again.json).toMatchObject({ href, secret });
    expect((await rest('PATCH', href, { body: { expiresIn: 1 } })).status).toBe(200);
    await expect.poll(seen).toEqual(['ended expired']);
    expect((await rest('GET', '/subscriptions')).json).toEqual({ subscriptions: [] });
  });

  it("keeps a token's subscription to its mailboxes, hides it from other tokens, and ends it with the token", async () => {
    const { user, direct } = await accountWith();
    const rest = gateway.as(user);
    await direct.command('a CREATE Work');
    async function newToken() {
      const { json } = await rest('POST', '/tokens', {
        body: { scope: ['read'], mailboxes: ['Work'], expiresIn: 600 },
      });
      const headers = { authorization: `Bearer ${json.token}` };
      return { ...json, call: (method: string, path: string, more = {}) => rest(method, path, { ...more, headers }) };
    }
    const [token, other] = [await newToken(), await newToken()];
    const { href, seen, receiver, expiresAt } = await subscribe(token.call);
    expect(Date.parse(expiresAt)).toBe(Date.parse(token.expiresAt));
    const outside = { webhook: { url: receiver.url }, mailboxes: ['INBOX'] };
    const answers = [
      await token.call('POST', '/subscriptions', { body: outside }),
      await other.call('DELETE', href),
      await token.call('PATCH', href),
      await rest('GET', href),
    ];
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 200, 200]);
    expect((await other.call('GET', '/subscriptions')).json.subscriptions).toEqual([]);
    await deliver(direct, numbered(1));
    receiver.respond = () => undefined;
    await deliver(direct, numbered(1), 'Work');
    await expect.poll(seen).toEqual(['added Work 1']);
    await rest('DELETE', `/tokens/${token.id}`);
    expect((await rest('GET', href)).status).toBe(404);
    await expect.poll(() => receiver.sockets.open.size).toBe(0);
  });

  it('names what is wrong with a request', async () => {
    const [rest, webhook] = [gateway.as(newUser()), { url: `${gateway.url}/unused` }];
    for (const [body, status, detail] of [
      [{}, 400, /either webhook or webPush/],
      [{ webhook, mailboxes: ['Nowhere'] }, 404, /Nowhere/],
      [{ webhook, events: ['ready'] }, 400, /events/],
      [{ webhook, filter: { since: 'soon' } }, 400, /since/],
      [{ webhook, filter: { q: 'NONSENSE' } }, 400, /./],
      [{ webhook, filter: { sender: 'shop' } }, 400, /sender/],
      [{ webhook, expiresIn: 1e9 }, 400, /max-subscription-days/],
    ] as const) {
      const answer = await rest('POST', '/subscriptions', { body });
      expect([answer.status, answer.json.detail]).toEqual([status, expect.stringMatching(detail)]);
    }
  });
});

it.each([
  ['with NOTIFY', 'Dovecot', {}],
  ['with IDLE alone', gmail({}), { mailboxes: ['INBOX'] }],
] as const)('holds one connection to a server %s while it is idle', async (_, server, selection) => {
  const { rest, wiretap, direct } = await restOn(server, [], { ...PUSH, spareTimeout: '100ms' });
  const { seen, href } = await subscribe(rest, selection);
  await deliver(direct, numbered(1));
  await expect.poll(seen).toEqual(['added INBOX 1']);
  await expect.poll(() => wiretap.sockets.size).toBe(1);
  await rest('DELETE', href);
  await expect.poll(() => wiretap.sockets.size).toBe(0);
});

it('stops at a refused password, says so, and goes on from its position after PATCH', async () => {
  const [directory, user] = [tempDirectory('passwords'), newUser()];
  // A password is good while a file with its name lists the user.
  const allow = (password: string, isAllowed = true) =>
    writeFileSync(join(directory, password), `${user}:{PLAIN}${isAllowed ? password : 'replaced'}\n`);
  allow('old');
  allow('new');
  const passdb = `driver = passwd-file\n  args = ${join(directory, '%w')}\n  default_fields = nodelay=y`;
  const dovecot = await startDovecot('', passdb);
  onTestFinished(async () => {
    await dovecot.stop();
    rmSync(directory, { recursive: true });
  });
  const [wiretap, direct] = [await startWiretap(dovecot.imapsPort), await directClient(user, dovecot, 'new')];
  const gateway = await startGateway({ ...PUSH, ...upstreamOf(dovecot), imap: wiretap.imap });
  const { href, seen } = await subscribe(gateway.as(user, 'old'));
  allow('old', false);
  const logIn = () => gateway.request('POST', '/session', { body: { user, password: 'old' } });
  await expect.poll(async () => (await logIn()).status, { interval: 200 }).toBe(401);
  await wiretap.cutAll();
  await expect.poll(seen).toEqual(['suspended login_failed']);
  await deliver(direct, numbered(1));
  const rest = gateway.as(user, 'new');
  expect((await rest('GET', href)).json).toMatchObject({ state: 'suspended', lastError: { code: 'login_failed' } });
  expect((await rest('PATCH', href)).json.state).toBe('active');
  await expect.poll(seen).toEqual(['suspended login_failed', 'added INBOX 1']);
});

describe('on several nodes', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  let client: Redis;
  beforeAll(async () => {
    redis = await startRedis('appendonly yes');
    client = new Redis(redis.url).on('error', () => {});
  });
  afterAll(async () => {
    client.disconnect();
    await redis.stop();
  });

  async function nodesOn(secret: string, more: GatewayOptions = {}) {
    await client.flushall();
    return (own = {}) => startGateway({ ...PUSH, redis: redis.url, secret, leaseTimeout: '1s', ...more, ...own });
  }
  const runningOn = async (node: TestGateway) =>
    Number(/^lemonade_subscriptions (\d+)/m.exec((await node.request('GET', '/metrics')).text)?.[1]);

  it('one node watches, and the next repeats its last delivery with the same id and events', async () => {
    const secret = randomUUID();
    const start = await nodesOn(secret);
    const [one, other, { user, direct }] = [await start(), await start(), await accountWith()];
    const { id, receiver, deliveries, seen } = await subscribe(one.as(user), { include: 'summary' });
    await subscribe(other.as(user));
    await expect.poll(async () => [await runningOn(one), await runningOn(other)]).toEqual([2, 0]);
    receiver.respond = () => undefined;
    await deliver(direct, [message('Private matter'), message('Second')]);
    await expect.poll(seen).toEqual(['added INBOX 1', 'added INBOX 2']);

    const text = (await client.get(`lemonade:subscription:${id}`)) as string;
    const progress = new Sealer([secret]).open(JSON.parse(text).progress, `subscription:${id}`)?.text as string;
    const batch = `${inflateRawSync(Buffer.from(JSON.parse(progress).batch.packed, 'base64url'))}`;
    expect([batch.includes('"uid":2'), /Private/.test(progress + batch), text.includes(user)]).toEqual([
      true,
      false,
      false,
    ]);

    await deliver(direct, numbered(1));
    await expungeFirst(direct);
    receiver.respond = () => 204;
    await one.close();
    await expect.poll(() => seen().slice(2).sort()).toEqual(['added INBOX 3', 'removed INBOX 1']);
    const [first, repeat] = deliveries();
    const [{ message: _, ...expunged }, kept] = first.events;
    expect([repeat.id, repeat.events[0], repeat.events[1].message.subject]).toEqual([
      first.id,
      expunged,
      kept.message.subject,
    ]);
  });

  it('survives a restart of Redis and of all nodes, a rotation, and the loss of the stored bases', async () => {
    const start = await nodesOn('old');
    const [first, { user, direct }] = [await start(), await accountWith()];
    for (let index = 0; index < 13; index++) await direct.command(`a CREATE Box${index}`);
    const { id, href, seen } = await subscribe(first.as(user));
    await first.close();
    await client.del(...(await client.keys('lemonade:positions:*')));
    const serial = async () => JSON.parse((await client.get(`lemonade:subscription:${id}`)) as string).serial;
    const before = await serial();
    const rotated = await start({ secret: 'new,old' });
    await expect.poll(serial).toBeGreaterThan(before);
    await rotated.close();
    await deliver(direct, numbered(1), 'Box7');
    const last = await start({ secret: 'new' });
    await expect.poll(seen).toEqual(['added Box7 1']);
    await redis.restart(() => deliver(direct, numbered(1)));
    await expect.poll(seen).toEqual(['added Box7 1', 'added INBOX 1']);
    expect((await last.as(user)('GET', href)).json.state).toBe('active');
  });

  it('says so when its node has no room to run it', async () => {
    const secret = randomUUID();
    const start = await nodesOn(secret);
    const [first, user] = [await start(), newUser()];
    const ids = [(await subscribe(first.as(user))).id, (await subscribe(first.as(user))).id];
    await first.close();
    await start({ maxSessions: 1 });
    // A full node would refuse a GET too.
    const records = new SubscriptionRecords(
      { get: (key: string) => client.get(`lemonade:${key}`) } as any,
      new Sealer([secret]),
    );
    async function show(id: string) {
      const stored: any = await records.read(id);
      return [stateOf(stored), stored.progress.lastError?.code];
    }
    await expect
      .poll(async () => (await Promise.all(ids.map(show))).sort())
      .toEqual([
        ['active', undefined],
        ['retrying', 'too_many_sessions'],
      ]);
  });

  it('takes over from a node whose lease runs out', async () => {
    const link = await startWiretap(redis.port);
    const start = await nodesOn(randomUUID(), { leaseTimeout: '500ms' });
    const [cutOff, other] = [await start({ redis: `redis://127.0.0.1:${link.port}` }), await start()];
    const { user, direct } = await accountWith();
    const { seen, receiver } = await subscribe(cutOff.as(user));
    await link.close();
    await deliver(direct, numbered(1));
    await expect.poll(seen).toEqual(['added INBOX 1']);
    expect([await runningOn(other), receiver.calls.length]).toEqual([1, 1]);
  });
});
