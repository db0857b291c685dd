import { createECDH } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Background } from '../../src/common/background.js';
import { findPushTarget } from '../../src/config/push-targets.js';
import { Deliverer } from '../../src/push/delivery/deliverer.js';
import { checkedLookup, createResolve, ForbiddenAddress } from '../../src/push/delivery/lookup.js';
import { encodePayload, fitPayload } from '../../src/push/delivery/payload.js';
import { isPublicAddress } from '../../src/push/delivery/public-address.js';
import { parseRetryAfter } from '../../src/push/delivery/retry-after.js';
import { Vapid } from '../../src/push/delivery/vapid.js';
import { settingsOf } from '../support/settings.js';

// Nothing in this file opens a socket: the addresses are only text.

const words = (text: string) => text.trim().split(/\s+/);
const typeOf = (pushTargets: string, url: string) =>
  findPushTarget(settingsOf({ pushTargets }).pushTargets, new URL(url))?.type;

describe('--push-targets', () => {
  it('takes an origin however it is typed', () => {
    const forms = words(`https://hooks.example.com HTTPS://Hooks.Example.COM/ hooks.example.com hooks.example.com/
      https://hooks.example.com:443 https://hooks.example.com./`);
    expect(forms.filter((form) => typeOf(` a.test, ${form} ,`, 'https://HOOKS.example.com/a') !== 'exact')).toEqual([]);
    expect(typeOf('HTTPS://*.Bücher.example/', 'https://a.xn--bcher-kva.example/')).toBe('wildcard');
    expect(typeOf('http://[::1]:8080/', 'http://[0::1]:8080/')).toBe('exact');
  });

  it('refuses what is no origin, without repeating it', () => {
    const wrong = words(`* https://* *. https://a.*.example.com https://*example.com ftp://example.com https:// https:
      https://example.com/secret https://example.com?secret https://secret@example.com *.127.0.0.1 *.[::1] a..b a:b`);
    for (const pushTargets of wrong)
      expect(() => settingsOf({ pushTargets }), pushTargets).toThrow(/^(?!.*secret).*origins/);
  });

  it('matches scheme, host and port, and subdomains only under a wildcard', () => {
    const targets = '*.example.com,own.example.com,http://app.test:8080';
    const allowed = words(
      'https://a.example.com https://a.b.example.com. https://own.example.com http://app.test:8080',
    );
    expect(allowed.map((url) => typeOf(targets, url))).toEqual(['wildcard', 'wildcard', 'exact', 'exact']);
    const others = words(`https://example.com https://badexample.com https://a.example.com.test https://.example.com
      http://a.example.com https://a.example.com:8443 https://a.example.com@other.test https://other.test/.example.com
      https://app.test:8080 http://app.test http://a.app.test:8080 http://127.0.0.1:8080`);
    expect(others.filter((url) => typeOf(targets, url))).toEqual([]);
  });

  it('has a word for every port of this machine', () => {
    const urls = words('http://127.0.0.1:9 https://localhost http://[::1]:9 http://10.0.0.1 http://localhost.test');
    expect(urls.map((url) => typeOf('Loopback', url))).toEqual([...Array(3).fill('loopback'), undefined, undefined]);
  });
});

it('takes a contact with or without mailto:', () => {
  const contacts = ['ops@example.com', 'MAILTO: ops@example.com', 'https://example.com/about'];
  expect(contacts.map((pushContact) => settingsOf({ pushContact }).pushContact)).toEqual([
    'mailto:ops@example.com',
    'mailto:ops@example.com',
    'https://example.com/about',
  ]);
  expect(() => settingsOf({ pushContact: 'http://example.com' })).toThrow('an email address');
});

describe('the address rule', () => {
  it('refuses special addresses, and IPv4 inside IPv6', () => {
    const special = words(`0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.0 100.127.255.255 127.0.0.1 127.255.0.9 169.254.0.1
      172.16.0.0 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1
      240.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 ::FFFF:a00:1 ::ffff:11.0.0.1 ::ffff:0:10.0.0.1
      64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:2::1 2001:db8::1 2002:a00:1:: 2a00::5efe:10.0.0.1
      2a00::200:5efe:a00:1 3fff::1 5f00::1 fc00::1 fd12::1 fe80::1 fe80::1%eth0 2a00::1%eth0 fec0::1 ff02::1
      localhost 2130706433 0x7f.1 010.0.0.1`);
    expect([...special, ''].filter(isPublicAddress)).toEqual([]);
  });

  it('allows their neighbours', () => {
    const ordinary =
      words(`1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 128.0.0.0 169.255.0.0 172.15.255.255
      172.32.0.0 192.169.0.0 198.20.0.0 223.255.255.255 2001:200::1 2003::1 2A00::1`);
    expect(ordinary.filter((address) => !isPublicAddress(address))).toEqual([]);
  });

  const [wildcard] = settingsOf({ pushTargets: '*.hooks.test' }).pushTargets;
  const lookUp = (resolve: any, all = true, host = 'a.hooks.test') =>
    new Promise<any[]>((done) => checkedLookup(wildcard, resolve)(host, { all }, (...result) => done(result)));

  it('gives a socket the addresses that it checked, and checks each new answer whole', async () => {
    const answers = [['11.0.0.1', '2a00::1'], ['2a00::1'], ['11.0.0.1', '10.0.0.1'], []];
    const resolve = async () => answers.shift();
    expect(await lookUp(resolve)).toEqual([
      null,
      [
        { address: '11.0.0.1', family: 4 },
        { address: '2a00::1', family: 6 },
      ],
    ]);
    expect(await lookUp(resolve, false)).toEqual([null, '2a00::1', 6]);
    expect(await lookUp(resolve)).toEqual([expect.any(ForbiddenAddress), []]);
    expect(await lookUp(resolve)).toEqual([expect.objectContaining({ code: 'ENOTFOUND' }), []]);
  });

  it('knows the names under localhost without asking', async () => {
    expect(await lookUp(createResolve(['127.0.0.1:9']), true, 'a.localhost')).toEqual([
      expect.any(ForbiddenAddress),
      [],
    ]);
  });
});

it('refuses a destination with an error that names the field, and not the path', () => {
  const deliverer = new Deliverer(settingsOf({ pushTargets: 'push.test' }), new Background(console));
  const p256dh = createECDH('prime256v1').generateKeys();
  const keys = { p256dh: p256dh.toString('base64'), auth: Buffer.alloc(16, 255).toString('base64') };
  const webPush = (more = {}) => ({ webPush: { endpoint: 'https://push.test/secret', keys: { ...keys, ...more } } });
  const webhook = (url: string) => ({ webhook: { url } });
  expect(deliverer.checkDestination(webPush())).toMatchObject({ keys: { p256dh: p256dh.toString('base64url') } });
  const cases = [
    [{}, 'either webhook or webPush'],
    [{ ...webPush(), ...webhook('https://push.test') }, 'either webhook or webPush'],
    [webhook('push.test/secret'), 'webhook.url must be'],
    [webhook('file:///secret'), 'webhook.url must be'],
    [webhook('https://a:secret@push.test/'), 'a password'],
    [webhook(`https://push.test/${'secret'.repeat(700)}`), 'longer than'],
    [webPush({ p256dh: Buffer.alloc(65, 4).toString('base64url') }), 'keys.p256dh'],
    [webPush({ auth: 'c2hvcnQ' }), 'keys.auth'],
    [webhook('https://other.test/secret'), 'https://other.test is not in push-targets', 'not_allowed'],
  ] as const;
  for (const [requested, detail, code = 'invalid_request'] of cases) {
    const message = expect.stringMatching(`^(?!.*secret).*${detail}`);
    expect(() => deliverer.checkDestination(requested)).toThrow(expect.objectContaining({ code, message }));
  }
});

it('reads Retry-After as seconds and as each form of date', () => {
  const read = (text?: string) => parseRetryAfter(text, Date.UTC(2030, 10, 6, 8, 49, 0));
  const dates = ['Wed, 06 Nov 2030 08:49:37 GMT', 'Wednesday, 06-Nov-30 08:49:37 GMT', 'Wed Nov  6 08:49:37 2030'];
  expect([' 37', ...dates].map(read)).toEqual(Array(4).fill(37_000));
  expect(['0', 'Tue, 05 Nov 2030 08:49:37 GMT', '9'.repeat(400)].map(read)).toEqual([0, 0, 86_400_000]);
  expect([undefined, '', '-5', '1.5', 'soon 3'].map(read)).toEqual(Array(5).fill(undefined));
});

it('derives the VAPID key that browsers have subscribed with', () => {
  expect(new Vapid(['sample'], 'mailto:ops@example.com').publicKey).toBe(
    'BJpEsRMZWPbA-WoajKCTu7gaXd9kTTLWpUA2V0pkj16A5bG_RyAiE_4B3NrGkvqRW-IgvLNDZ9mUzKf61nP8YeU',
  );
});

describe('a Web Push payload', () => {
  it('says less about an event that is too large', () => {
    const [large, event] = ['ü'.repeat(2000), { type: 'changed', id: 'e1', mailbox: 'INBOX', uid: 3 }];
    const alone = (more: object) =>
      fitPayload('webPush', { subscription: 's', events: [{ ...event, ...more }] }).events;
    expect([{ message: large }, { flags: [large] }, { mailbox: large }, { id: large }].flatMap(alone)).toEqual([
      event,
      { type: 'resync', id: 'e1', mailbox: 'INBOX' },
      { type: 'resync', id: 'e1', mailbox: null },
      { type: 'resync', mailbox: null },
    ]);
  });

  it('always fits, and over several deliveries holds every event in order', () => {
    const texts = fc
      .tuple(fc.constantFrom('a', '"', '語', '\0'), fc.nat(1500))
      .map(([text, times]) => text.repeat(times));
    const property = fc.property(fc.array(fc.tuple(texts, texts), { minLength: 1, maxLength: 12 }), (pairs) => {
      const all = pairs.map(([mailbox, message], index) => ({ type: 'added', id: `${index}`, mailbox, message }));
      const sent: string[] = [];
      while (sent.length < all.length) {
        const payload = fitPayload('webPush', { subscription: 's', events: all.slice(sent.length) });
        expect(encodePayload('webPush', 'i'.repeat(100), payload).length).toBeLessThanOrEqual(3993);
        expect(payload.events).not.toEqual([]);
        sent.push(...payload.events.map(({ id }) => id));
      }
      expect(sent).toEqual(all.map(({ id }) => id));
    });
    fc.assert(property, { seed: 8291, numRuns: 50 });
  });
});

it('splits webhooks at 64 KiB, and leaves their events whole', () => {
  const countOf = (...sizes: number[]) => {
    const all = sizes.map((size) => ({ type: 'added', message: 'x'.repeat(size) }));
    const { events } = fitPayload('webhook', { subscription: 's', events: all });
    expect(events).toEqual(all.slice(0, events.length));
    return events.length;
  };
  expect([countOf(30_000, 30_000, 30_000), countOf(90_000, 1)]).toEqual([2, 1]);
});
