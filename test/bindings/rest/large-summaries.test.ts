import { expect, it } from 'vitest';
import { listen } from '../../support/events.js';
import { basic } from '../../support/http.js';
import { deliver } from '../../support/mail.js';
import { restOn, uidsOf } from '../../support/servers.js';

const TO = Array.from({ length: 400 }, (_, index) => `Person ${index} <person.${index}@example.com>`).join(',\r\n ');
const wide = (count: number) =>
  Array.from({ length: count }, (_, index) => `To: ${TO}\r\nSubject: N${1000 + index}\r\n\r\nHello.\r\n`);
const descending = (from: number, count: number) => Array.from({ length: count }, (_, index) => from - index);

async function setUp(count: number) {
  const account = await restOn('Dovecot', [], { maxAccountMemory: '1MiB' });
  await deliver(account.direct, wide(count));
  const metric = async (name: string) =>
    Number(
      new RegExp(`^lemonade_${name} (\\d+)`, 'm').exec((await account.gateway.request('GET', '/metrics')).text)?.[1],
    );
  return { ...account, metric };
}

it.each(['', '&sort=-subject', '&fields=preview'])(
  'streams a whole page that is too large to hold (%s)',
  async (more) => {
    const { rest, metric } = await setUp(260);
    const first = await rest('GET', `/mail/INBOX/?limit=250${more}`);
    expect([uidsOf(first), first.json.messages[249].to.length, first.headers.etag]).toEqual([
      descending(260, 250),
      400,
      undefined,
    ]);
    expect(uidsOf(await rest('GET', first.json.next))).toEqual(descending(10, 10));
    await expect.poll(() => metric('memory_reserved_bytes')).toBe(0);
  },
);

it('streams threads, changes and progress lines of large summaries', async () => {
  const { rest } = await setUp(260);
  const { threads } = (await rest('GET', '/mail/INBOX/threads?limit=250')).json;
  expect(threads.map(({ latest }: any) => latest.uid)).toEqual(descending(260, 250));
  expect((await rest('GET', '/mail/INBOX/changes?since=0')).json.added).toHaveLength(260);
  const lines = (await rest('GET', '/mail/INBOX/?limit=250&progress=true')).text.trimEnd().split('\n');
  expect([
    lines.filter((line) => line.startsWith('{"uid"')).length,
    JSON.parse(`${lines.at(-1)}`).page.matched,
  ]).toEqual([250, 260]);
});

it('serves many such pages at once, in turn', async () => {
  const { rest } = await setUp(60);
  const pages = await Promise.all(Array.from({ length: 8 }, () => rest('GET', '/mail/INBOX/?limit=1000')));
  expect(pages.map(uidsOf)).toEqual(Array(8).fill(descending(60, 60)));
});

it('waits for memory without a connection, where a mailbox is large', async () => {
  const { rest, meanwhile } = await restOn('Dovecot', ['Subject: A\r\n\r\nHi.\r\n'], {
    maxAccountMemory: '1MiB',
    maxAccountConnections: 1,
  });
  await meanwhile('SELECT INBOX', ...Array(12).fill('COPY 1:* INBOX'));
  const pages = await Promise.all(Array.from({ length: 5 }, () => rest('GET', '/mail/INBOX/threads?limit=2')));
  expect(pages.map(({ json }) => [json.matched, json.threads.flatMap(({ uids }: any) => uids)])).toEqual(
    Array(5).fill([4096, [4096, 4095]]),
  );
});

it('tells a listener to resync when new summaries are too large to hold', async () => {
  const { gateway, user, direct } = await restOn('Dovecot');
  const listener = await listen(`${gateway.url}/events`, { headers: { authorization: basic(user, 'secret') } });
  expect(await listener.next()).toEqual(['ready']);
  await deliver(direct, wide(700));
  expect(await listener.next()).toEqual(['resync INBOX']);
});
