import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { connect } from 'node:tls';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { formatRank, parseRank } from '../../../src/mail/whole-account/ranking.js';
import { Random } from '../../fuzz/mutate.js';
import { startGateway } from '../../support/gateway.js';
import { basic, beginRequest } from '../../support/http.js';
import { literal, message } from '../../support/mail.js';
import { advertising } from '../../support/profiles/advertised.js';
import { refusing, throttleFor } from '../../support/profiles/faults.js';
import { gmail } from '../../support/profiles/gmail.js';
import { PROVIDERS } from '../../support/profiles/index.js';
import { append, type Mail, restOn, uidsOf } from '../../support/servers.js';

const HOUR = 3_600_000;
const START = Date.UTC(2024, 5, 1);

function received(time: number, text: string): [string, string] {
  const [, day, month, year, clock] = new Date(time).toUTCString().split(' ');
  return [`"${day}-${month}-${year} ${clock} +0000"`, text];
}

const at = (hours: number, subject: string): Mail => received(START + hours * HOUR, message(subject));

const withFile = (subject: string, type: string) =>
  `Subject: ${subject}\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nSee the file.\r\n` +
  `--b\r\nContent-Type: ${type}\r\nContent-Disposition: attachment; filename=file\r\n\r\nabc\r\n--b--\r\n`;

type Rest = Awaited<ReturnType<typeof restOn>>['rest'];

const subjectsOf = ({ json }: any): string[] => json.messages.map(({ subject }: any) => subject);
const places = (messages: any[]) => messages.map(({ mailbox, uid, subject }) => `${mailbox} ${uid} ${subject}`).sort();
const timesOf = (messages: any[]) => messages.map(({ receivedAt }) => receivedAt);

async function allPages(rest: Rest, path: string, between = async () => {}): Promise<any[]> {
  const messages = [];
  for (let next = path; next; await between()) {
    const { json } = await rest('GET', next);
    expect(json.failed).toEqual([]);
    messages.push(...json.messages);
    next = json.next;
  }
  expect(timesOf(messages)).toEqual(timesOf(messages).sort().reverse());
  return messages;
}

it.each(['Dovecot', 'Cyrus', ...PROVIDERS] as const)(
  'equals the merged mailboxes, during edits too: %s',
  async (name) => {
    const { rest, direct, meanwhile, stored } = await restOn(name);
    const [random, boxes] = [new Random(17), ['INBOX', 'Work', 'Home']];
    await meanwhile('CREATE Work', 'CREATE Home', 'CREATE Empty', 'CREATE Trash');
    let count = 0;
    // Few different times, so that many tie.
    const add = () =>
      append(direct, [at(random.below(6) * 20, `${random.pick(['lemon', 'lime'])} ${count++}`)], random.pick(boxes));
    while (count < 15) await add();
    await append(direct, [at(500, 'lemon in the bin')], 'Trash');

    for (const filter of ['', 'subject=lemon', 'since=2024-06-02T16:00:00Z&words=hello+LIME']) {
      const merged = [];
      for (const mailbox of boxes)
        for (const each of (await rest('GET', `/mail/${mailbox}/?${filter}`)).json.messages)
          merged.push({ ...each, mailbox });
      expect(merged.length).toBeGreaterThan(1);
      expect(places(await allPages(rest, `/messages?limit=6&${filter}`))).toEqual(places(merged));
      expect((await rest('GET', `/messages?limit=1&${filter}`)).json.matched).toBe(merged.length);
    }

    const before = places((await rest('GET', '/messages')).json.messages);
    const shown = places(
      await allPages(rest, '/messages?limit=4', async () => {
        await add();
        const box = random.pick(boxes);
        const uid = random.pick(await stored('ALL', box));
        await meanwhile(`SELECT ${box}`, `UID STORE ${uid} +FLAGS (\\Deleted)`, 'EXPUNGE');
      }),
    );
    const lasting = places((await rest('GET', '/messages')).json.messages).filter((each) => before.includes(each));
    expect(shown).toEqual([...new Set(shown)]);
    expect(shown.filter((each) => lasting.includes(each))).toEqual(lasting);
  },
);

it.each([
  ['many days', 7 * HOUR, 'Dovecot without extensions'],
  ['one day', 1000, 'Dovecot'],
] as const)('finds the most recent among shuffled mail of %s', async (_, step, name) => {
  const { rest, meanwhile } = await restOn(name);
  const numbers = Array.from({ length: 1700 }, (_, index) => (index * 611) % 1700);
  const mails = numbers.map((number) => received(START + number * step, `Subject: n${number}\r\n\r\n`));
  await meanwhile(`APPEND INBOX ${mails.map(([date, text]) => `${date} ${literal(text)}`).join(' ')}`);
  const newest = Array.from({ length: 20 }, (_, index) => `n${1699 - index}`);
  for (const path of ['/messages?limit=10', '/messages?limit=10&smaller=1000']) {
    const first = await rest('GET', path);
    const subjects = [...subjectsOf(first), ...subjectsOf(await rest('GET', first.json.next))];
    expect([first.json.matched, subjects]).toEqual([1700, newest]);
  }
  const middle = formatRank([START + 800 * step, 0, 0, 0]);
  expect(subjectsOf(await rest('GET', `/messages?limit=2&cursor=${middle}`))).toEqual(['n799', 'n798']);
});

it('takes mailboxes, fields and NDJSON, and streams a page that is too large to hold', async () => {
  const { rest, direct, meanwhile } = await restOn('Dovecot', [at(1, 'one'), at(3, 'three')]);
  await meanwhile('CREATE Sent', 'CREATE Trash', 'CREATE Caf&AOk-');
  await append(direct, [at(2, 'two')], 'Sent');
  await append(direct, [at(4, 'four')], 'Trash');
  await append(direct, [at(0, 'zero')], 'Caf&AOk-');
  const { json } = await rest('GET', '/messages?mailbox=%5CTrash&mailbox=inbox&mailbox=Caf%C3%A9&fields=preview,id');
  expect(json.messages.map(({ mailbox, preview }: any) => `${mailbox} ${preview}`)).toEqual(
    ['Trash', 'INBOX', 'INBOX', 'Café'].map((name) => `${name} Hello.`),
  );
  expect((await rest('GET', json.messages[3].href)).text).toContain('Subject: zero');
  const lines = await rest('GET', '/messages?limit=2', { headers: { accept: 'application/x-ndjson' } });
  expect(lines.text.match(/(?<="subject":")\w+/g)).toEqual(['three', 'two']);
  expect(lines.headers).toMatchObject({ 'lemonade-matched': '4', link: expect.stringContaining('</messages?') });
  for (const query of [
    'cursor=1.5.5.5',
    'wait=601',
    'wait=1&cursor=1m.0.0.0.0',
    'attachmentType=pdf',
    'words=""',
    'q=NO',
  ])
    expect([query, (await rest('GET', `/messages?${query}`)).status]).toEqual([query, 400]);
  expect((await rest('GET', '/messages?mailbox=Nowhere')).json.code).toBe('mailbox_not_found');

  const large = (hours: number) => at(hours, `${hours}${`\r\n ${'x'.repeat(900)}`.repeat(250)}`);
  await append(
    direct,
    Array.from({ length: 20 }, (_, index) => large(10 + 2 * index)),
  );
  await append(direct, [large(15), large(45)], 'Sent');
  const streamed = await rest('GET', '/messages');
  expect([streamed.headers.etag, streamed.json.messages.length]).toEqual([undefined, 26]);
  expect(timesOf(streamed.json.messages)).toEqual(timesOf(streamed.json.messages).sort().reverse());
});

it('gives bodies across mailboxes, in slices if memory is short', async () => {
  const body = (hours: number) => `${hours}${' lemon\r\n'.repeat(hours * 5000)}`;
  const mail = (hours: number) => received(START + hours * HOUR, message('Long', body(hours)));
  const { rest, direct, meanwhile } = await restOn('Dovecot', [mail(1), mail(4)], { maxAccountMemory: '2MiB' });
  await meanwhile('CREATE Work');
  await append(direct, [mail(3), mail(0)], 'Work');
  const startsOf = ({ json }: any) => json.messages.map(({ text }: any) => text[0]);
  const [all, small] = [
    await rest('GET', '/messages?fields=text'),
    await rest('GET', '/messages?fields=text&smaller=999'),
  ];
  expect([startsOf(all), all.headers.etag]).toEqual([[...'4310'], undefined]);
  expect([startsOf(small), small.headers.etag]).toEqual([['0'], expect.any(String)]);
});

it('reads a cursor of version 1', () => {
  expect(parseRank('1m.sedk00.t8a2k0.3n.z')).toEqual([1_717_200_000_000, 1_767_425_904, 131, 35]);
});

it('names a mailbox that fails at any step, and fails as a whole for a throttle', async () => {
  const { rest, direct, meanwhile, proxy } = await restOn('iCloud', [at(1, 'one'), at(2, 'two')]);
  await meanwhile('CREATE Broken', 'CREATE Work');
  await append(direct, [at(8, 'eight'), at(9, 'nine')], 'Broken');
  await append(direct, [at(3, 'three')], 'Work');
  const refuseInBroken = (pattern: RegExp) =>
    proxy.inject((command, next, { mailbox }) =>
      mailbox === 'Broken' && pattern.test(command) ? { untagged: [], status: 'NO [NOPERM] No.' } : next(command),
    );
  const faults = [
    // This leaves the previous mailbox selected.
    () => proxy.inject(refusing(/^EXAMINE "Broken"/, 'NO [NOPERM] No.')),
    () => refuseInBroken(/SEARCH/),
    () => refuseInBroken(/ENVELOPE/),
  ];
  for (const inject of faults) {
    const remove = inject();
    const answer = await rest('GET', '/messages?limit=2&text=hello');
    expect(subjectsOf(answer)).toEqual(['three', 'two']);
    expect(answer.json).toMatchObject({ matched: 3, failed: [{ mailbox: 'Broken', code: 'not_allowed' }] });
    const { text } = await rest('GET', '/messages', { headers: { accept: 'application/x-ndjson' } });
    expect(text).toMatch(/\n\{"failed":\[\{"mailbox":"Broken".*\n$/);
    remove();
  }
  proxy.inject(refusing(/SEARCH/, '', 1));
  expect((await rest('GET', '/messages?text=hello')).json).toMatchObject({ matched: 5, failed: [] });
  proxy.inject(refusing(/^EXAMINE "Work"/, throttleFor(1)));
  expect((await rest('GET', '/messages')).status).toBe(503);
});

it('reads one mailbox at a time from a server that completes commands out of order', async () => {
  const { server, user, direct, meanwhile } = await restOn('Dovecot', [at(1, 'one')]);
  await meanwhile('CREATE Work');
  await append(direct, [at(2, 'two'), at(3, 'three')], 'Work');
  let swaps = 0;
  const relay = createServer((client) => {
    const upstream = connect({ host: '127.0.0.1', port: server.imapsPort, ca: readFileSync(server.caFile) });
    for (const socket of [client, upstream]) socket.on('error', () => {});
    upstream.pipe(client).on('close', () => upstream.destroy());
    client.on('data', (bytes) => {
      const turns = `${bytes}`.split(/^(?=\S+ EXAMINE)/m);
      if (turns.length > 1) swaps++;
      upstream.write(turns.reverse().join(''));
    });
  });
  await new Promise<void>((resolve) => relay.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void relay.close());
  const gateway = await startGateway({ imap: `imap+plain://127.0.0.1:${(relay.address() as AddressInfo).port}` });
  const { json } = await gateway.as(user)('GET', '/messages?text=hello');
  expect(json).toMatchObject({ matched: 3, failed: [] });
  expect([places(json.messages), swaps]).toEqual([['INBOX 1 one', 'Work 1 two', 'Work 2 three'], 1]);
});

it('searches for text that the server refuses, in every mailbox', async () => {
  const { rest, direct, meanwhile } = await restOn('Microsoft 365', [at(1, '=?utf-8?q?caf=C3=A9?='), at(2, 'tea')]);
  await meanwhile('CREATE Work');
  await append(direct, [at(3, '=?utf-8?q?caf=C3=A9_noir?=')], 'Work');
  for (let time = 0; time < 2; time++)
    expect(subjectsOf(await rest('GET', '/messages?subject=caf%C3%A9'))).toEqual(['café noir', 'café']);
});

describe('a message that several mailboxes show', () => {
  const where = (messages: any[]) => messages.map(({ mailbox, subject }) => `${subject} in ${mailbox}`);

  it('is listed once on Gmail, with All Mail or without', async () => {
    const { rest, meanwhile, proxy } = await restOn(gmail({ hasFolders: true }), [at(1, 'a'), at(2, 'b'), at(3, 'c')]);
    await rest('GET', '/mail/');
    await meanwhile('CREATE Work', 'SELECT INBOX', 'COPY 1:3 "[Gmail]/All Mail"', 'COPY 2 Work', 'MOVE 3 Work');
    const { commands } = await proxy.during(async () =>
      expect(where(await allPages(rest, '/messages'))).toEqual([...'cba'].map((each) => `${each} in [Gmail]/All Mail`)),
    );
    expect(commands.filter((command) => command.startsWith('EXAMINE'))).toHaveLength(1);
    const byLabel = ['c in Work', 'b in INBOX', 'a in INBOX'];
    expect(where(await allPages(rest, '/messages?limit=1&mailbox=Work&mailbox=INBOX'))).toEqual(byLabel);
    proxy.inject(async (command, next) => {
      const reply = await next(command);
      return { ...reply, untagged: reply.untagged.filter((line) => !line.includes('All Mail')) };
    });
    const { json } = await rest('GET', '/messages');
    expect([json.matched, where(json.messages)]).toEqual([3, byLabel]);
  });

  it('is listed once beside a virtual mailbox', async () => {
    const onUntagged = (line: string) => line.replace(/^\* LIST \(.*\)(?= .*Everything)/, '* LIST (\\All)');
    const { rest, meanwhile } = await restOn(advertising('UIDPLUS', { layers: [], onUntagged }), [at(1, 'a')]);
    await meanwhile('CREATE Everything', 'SELECT INBOX', 'COPY 1 Everything');
    expect(where(await allPages(rest, '/messages'))).toEqual(['a in INBOX']);
    expect(where(await allPages(rest, '/messages?mailbox=%5CAll'))).toEqual(['a in Everything']);
    expect(where(await allPages(rest, '/messages?mailbox=%5CAll&mailbox=INBOX'))).toEqual(['a in INBOX']);
  });
});

it.each(['Dovecot', 'Yahoo'] as const)('filters by words and attachmentType wherever filters go: %s', async (name) => {
  const mails = [
    withFile('fresh lemons', 'application/PDF'),
    withFile('lemons, fresh', 'image/svg+xml'),
    message('fresh'),
  ];
  const { rest, meanwhile } = await restOn(name, mails);
  await meanwhile('CREATE Work', 'SELECT INBOX', 'COPY 1 Work');
  const cases = {
    'words=lemons+fresh': [2, 1],
    'words=%22fresh+lemons%22+file': [1],
    'attachmentType=Application/pdf': [1],
    'attachmentType=image/svg+xml': [2],
    'attachmentType=image/*,video/*': [2],
    'attachmentType=*&sort=-size': [2, 1],
    'attachmentType=text/plain': [],
  };
  for (const [query, uids] of Object.entries(cases))
    expect([
      query,
      uidsOf(await rest('GET', `/mail/INBOX/?${query}`))
        .sort()
        .reverse(),
    ]).toEqual([query, uids]);
  expect((await rest('GET', '/mail/INBOX/threads?attachmentType=image/*')).json.threads).toMatchObject([{ uids: [2] }]);
  expect(places(await allPages(rest, '/messages?attachmentType=application/pdf'))).toEqual(
    ['INBOX', 'Work'].map((mailbox) => `${mailbox} 1 fresh lemons`),
  );
  const flag = (query: string) => rest('POST', `/mail/INBOX/storeflags?${query}`, { body: { add: ['seen'] } });
  expect((await flag('attachmentType=image/*')).json.updated).toEqual([2]);
  expect([(await flag('words=')).status, (await flag('attachmentType=')).status]).toEqual([400, 400]);
});

describe('wait', () => {
  const untilSent = (commands: string[], pattern: RegExp) =>
    vi.waitFor(() => expect(commands.join('\n')).toMatch(pattern), { timeout: 10_000, interval: 10 });

  it('misses nothing that arrives as it starts, or later in any mailbox', async () => {
    const { rest, direct, meanwhile, proxy } = await restOn('Microsoft 365', [], { pollInterval: '200ms' });
    await meanwhile('CREATE Work');
    const remove = proxy.inject(async (command, next) => {
      const reply = await next(command);
      if (!command.includes('SEARCH')) return reply;
      remove();
      await append(direct, [message('first code')]);
      return reply;
    });
    expect(subjectsOf(await rest('GET', '/messages?subject=first&wait=600'))).toEqual(['first code']);

    const waiting = rest('GET', '/messages?subject=second&wait=600');
    await untilSent(proxy.traffic.commands, /(?:"second".*){4}/s);
    await meanwhile('CREATE New');
    await append(direct, [message('second code')], 'New');
    expect(subjectsOf(await waiting)).toEqual(['second code']);
    expect((await rest('GET', '/messages?subject=third&wait=1')).json).toMatchObject({ matched: 0, messages: [] });
  });

  it('counts as a listener, and ends with its client or the gateway', async () => {
    const { rest, gateway, proxy, user, password } = await restOn('iCloud', [], { maxAccountStreams: 1 });
    const headers = { authorization: basic(user, password) };
    const request = beginRequest('GET', `${gateway.url}/messages?wait=600`, { headers }).end();
    await untilSent(proxy.traffic.commands, /^IDLE/m);
    expect((await rest('GET', '/messages?wait=1')).status).toBe(429);
    request.destroy();
    await vi.waitFor(async () => expect((await rest('GET', '/messages?wait=1&mailbox=None')).status).toBe(404), 10_000);

    const waiting = rest('GET', '/messages?subject=last&wait=600');
    await untilSent(proxy.traffic.commands, /"last"/);
    await gateway.close();
    expect((await waiting).json.code).toBe('shutting_down');
  });
});
