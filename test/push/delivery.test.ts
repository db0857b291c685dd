import { createServer, type Socket } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Background } from '../../src/common/background.js';
import { Deliverer } from '../../src/push/delivery/deliverer.js';
import { createResolve } from '../../src/push/delivery/lookup.js';
import { sharedAuthority } from '../support/certificates.js';
import { startDns } from '../support/dns.js';
import { startPushService, startWebhookReceiver } from '../support/receivers.js';
import { type GatewayOptions, settingsOf } from '../support/settings.js';

const PAYLOAD = { subscription: 's1', events: [{ type: 'added', id: 'e1', mailbox: 'Entwürfe', uid: 7 }] };
const DELIVERED = { outcome: 'delivered' };
const failed = (reason: string) => ({ outcome: 'failed', reason: expect.stringContaining(reason) });
const authority = sharedAuthority();

function closing<Thing extends { close(): unknown }>(thing: Thing): Thing {
  onTestFinished(() => void thing.close());
  return thing;
}

/** Every name resolves to the address at which the receivers listen. */
function delivererWith(options: GatewayOptions = {}, resolve = async (_host: string) => ['127.0.0.1']) {
  const background = new Background({ warn() {}, error() {} });
  const deliverer = closing(
    new Deliverer(settingsOf({ pushTargets: 'loopback', ...options }), background, { resolve }),
  );
  const call = (url: string, signal?: AbortSignal) =>
    deliverer.deliver(deliverer.checkDestination({ webhook: { url } }), 'd1', PAYLOAD, signal);
  return Object.assign(deliverer, { call });
}

describe('a webhook', () => {
  it('is signed, keeps its query, and uses its connection again', async () => {
    const [receiver, deliverer] = [closing(await startWebhookReceiver()), delivererWith()];
    const destination: any = deliverer.checkDestination({ webhook: { url: `${receiver.url}?a=b#c` } });
    for (const id of ['d1', 'd2']) expect(await deliverer.deliver(destination, id, PAYLOAD)).toEqual(DELIVERED);
    expect(receiver.verified(destination.secret)).toEqual(['d1', 'd2'].map((id) => ({ id, ...PAYLOAD })));
    expect(() => receiver.verified('whsec_b3RoZXI=')).toThrow('signature');
    expect([receiver.calls[0].path, receiver.sockets.accepted]).toEqual(['/hooks/secret-path?a=b', 1]);
  });

  it('is gone at 410 alone, follows no redirect, and passes Retry-After on', async () => {
    const [receiver, deliverer] = [closing(await startWebhookReceiver()), delivererWith()];
    const answered = (status: number, headers = {}) => {
      receiver.respond = (_call, response) => void response.writeHead(status, headers).end('Private text');
      return deliverer.call(receiver.url);
    };
    expect(await answered(410)).toEqual({ outcome: 'gone' });
    expect(await answered(404)).toEqual({ outcome: 'failed', reason: 'The receiver answered 404.' });
    expect(await answered(307, { location: '/elsewhere' })).toEqual(failed('Redirects are not followed'));
    expect(await answered(429, { 'retry-after': '7' })).toEqual({ ...failed('429'), retryAfterMs: 7000 });
    const inAnHour = new Date(Date.now() + 3_600_000).toUTCString();
    expect(await answered(503, { 'retry-after': inAnHour })).toMatchObject({ retryAfterMs: expect.closeTo(3.6e6, -5) });
    expect(receiver.calls.map(({ path }) => path)).toEqual(Array(5).fill('/hooks/secret-path'));
  });

  it('checks the certificate, against the name in the URL', async () => {
    const receiver = closing(await startWebhookReceiver(authority.issue('DNS:hooks.test')));
    const [named, other] = ['hooks', 'other'].map((name) => `https://${name}.test:${receiver.port}`);
    const trusting = delivererWith({ pushTargets: [named, other], ca: authority.certFile });
    expect(await trusting.call(named)).toEqual(DELIVERED);
    expect(await trusting.call(other)).toEqual(failed('ERR_TLS_CERT_ALTNAME_INVALID'));
    expect(await delivererWith({ pushTargets: named }).call(named)).toEqual(failed('UNABLE_TO_VERIFY'));
    expect(receiver.calls).toHaveLength(1);
  });
});

describe('the targets', () => {
  it.for(['127.0.0.1', '::ffff:127.0.0.1'])('keep a wildcard from dialling %s', async (address) => {
    const receiver = closing(await startWebhookReceiver());
    const pushTargets = [`http://*.hooks.test:${receiver.port}`, `http://own.hooks.test:${receiver.port}`];
    const deliverer = delivererWith({ pushTargets }, async (host) => [host.startsWith('own') ? '127.0.0.1' : address]);
    expect(await deliverer.call(`http://a.hooks.test:${receiver.port}/`)).toEqual(failed('private or special'));
    expect(receiver.sockets.accepted).toBe(0);
    expect(await deliverer.call(`http://own.hooks.test:${receiver.port}/`)).toEqual(DELIVERED);
  });

  it('have the names under a wildcard looked up at --dns', async () => {
    const [wildcard] = settingsOf({ pushTargets: '*.hooks.test' }).pushTargets;
    expect(await createResolve([(await startDns({})).dns])('a.hooks.test', wildcard)).toContain('127.0.0.1');
  });

  it('are checked again at each delivery', async () => {
    const receiver = closing(await startWebhookReceiver());
    const destination = delivererWith().checkDestination({ webhook: { url: receiver.url } });
    expect(await delivererWith({ pushTargets: 'hooks.test' }).deliver(destination, 'd1', PAYLOAD)).toEqual({
      outcome: 'failed',
      reason: `${receiver.origin} is not in push-targets.`,
    });
    expect(await delivererWith({ pushTargets: '' }).deliver(destination, 'd1', PAYLOAD)).toEqual(failed('Push is off'));
    expect(receiver.sockets.accepted).toBe(0);
  });
});

describe('the limits', () => {
  it('end a call to a silent receiver, also within the TLS handshake', async () => {
    const sockets = new Set<Socket>();
    const silent = closing(createServer((socket) => sockets.add(socket.resume().on('error', () => {}))));
    await new Promise<void>((resolve) => silent.listen(0, '127.0.0.1', resolve));
    const deliverer = delivererWith({ pushTimeout: '150ms' });
    const calls = ['http', 'https'].map((scheme) =>
      deliverer.call(`${scheme}://127.0.0.1:${(silent.address() as any).port}`),
    );
    expect(await Promise.all(calls)).toEqual(Array(2).fill(failed('push-timeout is 150 ms')));
    await expect.poll(() => [...sockets].every(({ destroyed }) => destroyed)).toBe(true);
  });

  it('cut an endless body and keep its status, and refuse large headers and what is not HTTP', async () => {
    const [receiver, deliverer] = [closing(await startWebhookReceiver()), delivererWith()];
    receiver.respond = (_call, response) => void response.write(Buffer.alloc(100_000));
    expect(await deliverer.call(receiver.url)).toEqual(DELIVERED);
    await expect.poll(() => receiver.sockets.open.size).toBe(0);
    receiver.respond = (_call, response) => void response.writeHead(200, { large: 'x'.repeat(20_000) }).end();
    expect(await deliverer.call(receiver.url)).toEqual(failed('HEADERS_OVERFLOW'));
    receiver.respond = (_call, response) => void response.socket?.end('* OK Ready\r\n');
    expect(await deliverer.call(receiver.url)).toEqual(failed('not HTTP'));
    receiver.close();
    expect(await deliverer.call(receiver.url)).toEqual(failed('ECONNREFUSED'));
  });

  it('give a slow origin only its share, and send nothing once cancelled', async () => {
    const [slow, quick] = [closing(await startWebhookReceiver()), closing(await startWebhookReceiver())];
    const [deliverer, cancel] = [delivererWith({ maxPushConnections: 8 }), new AbortController()];
    slow.respond = () => undefined;
    const calls = Array.from({ length: 8 }, () => deliverer.call(slow.url, cancel.signal));
    await expect.poll(() => slow.calls.length).toBe(2);
    expect(await deliverer.call(quick.url)).toEqual(DELIVERED);
    cancel.abort();
    expect(await Promise.all(calls)).toEqual(Array(8).fill(failed('cancelled')));
    await expect.poll(() => slow.sockets.open.size).toBe(0);
    expect(slow.sockets.accepted).toBe(2);
  });

  it('count the connections that are kept alive', async () => {
    const [first, second] = [closing(await startWebhookReceiver()), closing(await startWebhookReceiver())];
    const deliverer = delivererWith({ maxPushConnections: 1 });
    for (const { url } of [first, second]) expect(await deliverer.call(url)).toEqual(DELIVERED);
    await expect.poll(() => [first.sockets.open.size, second.sockets.open.size]).toEqual([0, 1]);
  });
});

describe('Web Push', () => {
  it('is encrypted and signed, shows its id, and is gone at 404', async () => {
    const service = closing(await startPushService(authority.issue()));
    const deliverer = delivererWith({ ca: authority.certFile, pushContact: 'ops@example.com' });
    const device = service.subscribe(deliverer.vapidPublicKey);
    const destination = deliverer.checkDestination({ webPush: device.subscription });
    expect(await deliverer.deliver(destination, 'd1', PAYLOAD)).toEqual(DELIVERED);
    expect(device.messages).toMatchObject([
      { payload: { id: 'd1', ...PAYLOAD }, ttl: 2_419_200, contact: 'mailto:ops@example.com' },
    ]);
    device.unsubscribe();
    expect(await deliverer.deliver(destination, 'd2', PAYLOAD)).toEqual({ outcome: 'gone' });
  });

  it('fills 4,096 bytes and no more', async () => {
    const [service, deliverer] = [closing(await startPushService()), delivererWith()];
    const device = service.subscribe(deliverer.vapidPublicKey);
    const destination = deliverer.checkDestination({ webPush: device.subscription });
    const id = 'i'.repeat(100);
    const payloadOf = (message: string) => ({ subscription: 's1', events: [{ type: 'added', message }] });
    const room = 3993 - JSON.stringify({ id, ...payloadOf('') }).length;
    for (const length of [room, room + 1])
      await deliverer.deliver(destination, id, deliverer.fit(destination, payloadOf('x'.repeat(length))));
    expect([device.messages[0].size, device.messages[1].payload.events]).toEqual([4096, [{ type: 'added' }]]);
  });

  it('has one key on all nodes, and keeps its subscriptions through a rotation of the secret', async () => {
    const service = closing(await startPushService());
    const [before, peer, during, after] = ['old', 'old,new', 'new,old', 'new'].map((secret) =>
      delivererWith({ secret }),
    );
    expect([peer.vapidPublicKey, during.vapidPublicKey]).toEqual([before.vapidPublicKey, after.vapidPublicKey]);
    const outcome = (shownBy: Deliverer, subscribedAt: Deliverer) => {
      const stored = subscribedAt.checkDestination({ webPush: service.subscribe(shownBy.vapidPublicKey).subscription });
      return after.deliver(JSON.parse(JSON.stringify(stored)), 'd1', PAYLOAD);
    };
    expect(await Promise.all([outcome(before, before), outcome(peer, during), outcome(during, peer)])).toEqual(
      Array(3).fill(DELIVERED),
    );
    expect(await outcome(before, after)).toEqual(
      failed('403. Check that the subscription was made with vapidPublicKey'),
    );
  });
});
