import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { UidSet } from '../../../src/imap/wire/uid-set.js';
import { MemoryStore } from '../../../src/store/memory.js';
import { RedisStore } from '../../../src/store/redis.js';
import { listen } from '../../support/events.js';
import { seeded } from '../../support/frail-link.js';
import { settingsOf, startGateway, upstreamOf } from '../../support/gateway.js';
import { basic } from '../../support/http.js';
import { deliver, numbered } from '../../support/mail.js';
import { onRedis } from '../../support/nodes.js';
import { startRedis } from '../../support/redis.js';
import { restOn, uidsOf } from '../../support/servers.js';

const QUERIES = ['?sort=-date', '?sort=size', '?sort=subject', '?sort=-from', '?sort=-subject&from=ann1', 'threads?'];

/** Mail with random dates, subjects and senders. A third of it answers earlier mail. */
function mailFrom(random: (below: number) => number, first: number, count: number): string[] {
  return Array.from({ length: count }, (_, index) => {
    const headers = [
      `From: ann${random(300)}@example.com`,
      `Subject: Lemon ${random(5000)}`,
      `Date: ${new Date(1.7e12 + random(1e6) * 1000).toUTCString()}`,
      `Message-ID: <${first + index}@example.com>`,
      ...(random(3) === 0 && first + index > 1 ? [`In-Reply-To: <${1 + random(first + index - 1)}@example.com>`] : []),
    ];
    return `${headers.join('\r\n')}\r\n\r\n${'x'.repeat(random(300))}\r\n`;
  });
}

const contentOf = ({ json }: any) => [
  json.matched,
  json.threads?.map(({ uids, parents }: any) => [uids, parents]) ?? uidsOf({ json }),
];

describe('without SORT and THREAD', () => {
  it("gives Dovecot's own pages as mail comes and goes, and reads only what is new", async () => {
    const random = seeded(15);
    const { rest, direct, user, proxy, meanwhile } = await restOn('Microsoft 365');
    const witness = (await startGateway()).as(user);
    await deliver(direct, mailFrom(random, 1, 2500));
    let uidNext = 2501;
    const costs: number[] = [];
    for (let round = 0; round < 4; round++) {
      for (const query of QUERIES) {
        const path = `/mail/INBOX/${query}&limit=${query.includes('sort') ? `20&offset=${random(400)}` : 20}`;
        const expected = contentOf(await witness('GET', path));
        const { bytesDown } = await proxy.during(async () =>
          expect(contentOf(await rest('GET', path)), path).toEqual(expected),
        );
        if (round > 0) costs.push(bytesDown);
      }
      await deliver(direct, mailFrom(random, uidNext, 3));
      uidNext += 3;
      const gone = [1 + random(uidNext), 1 + random(uidNext), round === 1 ? 1 : 2500].join();
      await meanwhile('SELECT INBOX', `UID STORE ${gone} +FLAGS (\\Deleted)`, 'EXPUNGE');
    }
    // All envelopes are about 650 KB, and all UIDs 11 KB.
    expect([Math.max(...costs) < 30_000, Math.min(...costs) < 9_000]).toEqual([true, true]);
    for (const query of QUERIES) {
      const path = `/mail/INBOX/${query}&limit=1000`;
      expect(contentOf(await rest('GET', path)), path).toEqual(contentOf(await witness('GET', path)));
    }
  });

  it('does not keep the place of a message that was unreadable for a while', async () => {
    const { rest, direct, proxy } = await restOn('Microsoft 365', numbered(4));
    const order = async () => uidsOf(await rest('GET', '/mail/INBOX/?sort=subject'));
    await order();
    await deliver(direct, numbered(3));
    const mend = proxy.inject((command, next) => {
      const [, set] = /^UID FETCH (\S+) .*ENVELOPE/.exec(command) ?? [];
      return set && UidSet.parse(set).has(4) ? { untagged: [], status: 'NO Internal error occurred' } : next(command);
    });
    expect(await order()).toEqual([4, 1, 5, 2, 6, 3, 7]);
    mend();
    expect(await order()).toEqual([1, 5, 2, 6, 3, 7, 4]);
  });

  it('keeps no header in Redis, serves another node, and is right again once it is lost', async () => {
    const server = await startRedis();
    const [redis, options] = [new Redis(server.url), { ...onRedis(), redis: server.url }];
    onTestFinished(async () => {
      redis.disconnect();
      await server.stop();
    });
    const account = await restOn('Microsoft 365', [], options);
    await deliver(account.direct, mailFrom(seeded(1), 1, 300));
    const other = (await startGateway({ imap: account.wiretap.imap, ...options })).as(account.user);
    const pages = (rest: typeof other) =>
      Promise.all(QUERIES.map(async (query) => contentOf(await rest('GET', `/mail/INBOX/${query}&limit=5`))));
    const first = await pages(account.rest);
    expect((await account.proxy.during(async () => expect(await pages(other)).toEqual(first))).bytesDown).toBeLessThan(
      25_000,
    );

    const keys = await redis.keys('lemonade:index:*');
    expect([keys.length, (await redis.mget(keys)).concat(keys).join()]).toEqual([
      4,
      expect.not.stringMatching(/Lemon |example|INBOX|user-/),
    ]);
    await redis.del(keys);
    expect(await pages(other)).toEqual(first);
  });
});

describe('without CONDSTORE', () => {
  async function withScatteredFlags(options = {}) {
    const account = await restOn('Microsoft 365', [], options);
    const random = seeded(2);
    await deliver(account.direct, numbered(875));
    await account.meanwhile('SELECT INBOX', ...Array(4).fill('COPY 1:* INBOX'));
    for (const flag of ['\\Seen', '\\Answered']) {
      const uids = Array.from({ length: 14_000 }, (_, index) => index + 1).filter((uid) => uid !== 77 && random(5) > 0);
      for (let start = 0; start < uids.length; start += 5000)
        await account.meanwhile(`UID STORE ${uids.slice(start, start + 5000)} +FLAGS.SILENT (${flag})`);
    }
    const { state } = (await account.rest('GET', '/mail/INBOX/changes')).json;
    await account.meanwhile('UID STORE 77 +FLAGS (\\Flagged)', 'UID STORE 9 +FLAGS (\\Deleted)', 'EXPUNGE');
    const changesOn = async (more: object) =>
      (
        await (await startGateway({ imap: account.wiretap.imap, ...more })).as(account.user)(
          'GET',
          `/mail/INBOX/changes?since=${state}`,
        )
      ).json;
    return changesOn;
  }

  it('tells just what has changed among scattered flags on any node, and all flags once the index is lost', async () => {
    const options = onRedis();
    const changesOn = await withScatteredFlags(options);
    const flagged = { uid: 77, flags: ['\\Flagged'], modseq: null };
    expect(await changesOn(options)).toMatchObject({ added: [], changed: [flagged], removed: '9' });
    const { added, changed, removed } = await changesOn({});
    expect([added, changed.length, changed[75], removed]).toEqual([[], 13_999, flagged, '9']);
  });
});

it.each(['Gmail', 'Microsoft 365'] as const)(
  'resumes events on another node of %s without resync',
  async (provider) => {
    const options = onRedis();
    const { gateway, user, wiretap, meanwhile } = await restOn(provider, numbered(3), options);
    const headers = { authorization: basic(user, 'secret') };
    const first = await listen(`${gateway.url}/events`, { headers });
    await first.next();
    await gateway.close();
    await meanwhile('SELECT INBOX', 'UID STORE 2 +FLAGS (\\Seen)', 'UID STORE 3 +FLAGS (\\Deleted)', 'EXPUNGE');
    const other = await startGateway({ imap: wiretap.imap, ...options });
    const second = await listen(`${other.url}/events`, { headers: { ...headers, 'last-event-id': first.lastId } });
    expect(await second.next(2)).toEqual(['changed INBOX 2 \\Seen', 'removed INBOX 3']);
  },
);

it.each(['memory', 'Redis'])('evicts the oldest entries in %s when they exceed the limit together', async (kind) => {
  const server = kind === 'Redis' ? await startRedis() : undefined;
  const address = server && settingsOf({ ...upstreamOf(), redis: server.url }).redis;
  const store = address ? await RedisStore.connect(address, { info() {}, warn() {} } as any) : new MemoryStore();
  onTestFinished(() => store.close().then(server?.stop));
  await store.put('session', 'stays', 60_000);
  for (const key of ['a', 'b', 'a', 'c', 'd']) await store.putEvictable(key, 'x'.repeat(700), 60_000, 3000);
  const values = await Promise.all(['session', 'a', 'b', 'c', 'd'].map((key) => store.get(key)));
  expect(values.map(Boolean)).toEqual([true, true, false, true, true]);
});
