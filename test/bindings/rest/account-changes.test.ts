import { expect, it } from 'vitest';
import { UidSet } from '../../../src/imap/wire/uid-set.js';
import { listen } from '../../support/events.js';
import { seeded } from '../../support/frail-link.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { basic } from '../../support/http.js';
import { deliver, message, numbered, sha256 } from '../../support/mail.js';
import { refusing } from '../../support/profiles/faults.js';
import { PROVIDERS } from '../../support/profiles/index.js';
import { append, restOn } from '../../support/servers.js';

type Account = Awaited<ReturnType<typeof restOn>>;

/** An offline client. It knows only what the docs say. */
class Replica {
  state = '0';
  readonly mailboxes = new Map<string, { total: number; unseen: number; flags: Map<number, string[]> }>();

  constructor(public rest: Account['rest']) {}

  ask(query = '') {
    return this.rest('GET', `/changes?since=${this.state}${query}`);
  }

  async page(query = '') {
    const { status, json, text } = await this.ask(query);
    expect(status, text).toBe(200);
    for (const name of json.gone) this.mailboxes.delete(name);
    for (const { name, total, unseen, reset, added, changed, removed } of json.mailboxes) {
      const flags: Map<number, string[]> = reset ? new Map() : (this.mailboxes.get(name)?.flags as any);
      for (const uid of flags.keys()) if (removed && UidSet.parse(removed).has(uid)) flags.delete(uid);
      for (const each of changed) expect(flags.has(each.uid)).toBe(true);
      for (const each of [...added, ...changed]) flags.set(each.uid, each.flags);
      this.mailboxes.set(name, { total, unseen, flags });
    }
    this.state = json.state;
    return json;
  }

  async sync(query = '') {
    const pages = [await this.page(query)];
    while (pages.at(-1).more) expect(pages.push(await this.page(query))).toBeLessThan(60);
    return pages;
  }

  get contents() {
    const lines = (flags: Map<number, string[]>) =>
      [...flags].sort(([a], [b]) => a - b).map(([uid, own]) => `${uid} ${own.toSorted()}`);
    return Object.fromEntries(
      [...this.mailboxes].map(([name, { flags, ...counts }]) => [name, [counts, lines(flags)]]),
    );
  }
}

async function contentsOf({ direct }: Account, window = Number.POSITIVE_INFINITY) {
  const contents: Record<string, unknown> = {};
  for (const [, name] of (await direct.command('look LIST "" *')).matchAll(/^\* LIST .* "?(\w+)"?\r$/gm)) {
    await direct.command(`look EXAMINE ${name}`);
    const lines = ((await direct.command('look UID FETCH 1:* FLAGS')).match(/^\* \d+ FETCH .*/gm) ?? []).map((line) => {
      const flags = /FLAGS \((.*?)\)/.exec(line)?.[1].split(' ') ?? [];
      return `${/UID (\d+)/.exec(line)?.[1]} ${flags.filter((flag) => flag && flag !== '\\Recent').sort()}`;
    });
    const unseen = lines.filter((line) => !line.includes('\\Seen')).length;
    contents[name] = [{ total: lines.length, unseen }, lines.slice(-window)];
  }
  return contents;
}

/** Another node, which shares no store and no secret with the first. */
async function otherNode({ server, wiretap, user, password }: Account) {
  return (await startGateway({ ...upstreamOf(server), imap: wiretap.imap })).as(user, password);
}

function editor(account: Account, random: (below: number) => number) {
  const { direct, meanwhile } = account;
  const names = ['INBOX', 'A', 'B'];
  let made = 0;
  return async () => {
    const [index, kind] = [random(names.length), random(10)];
    const name = names[index];
    if (kind < 2) return append(direct, numbered(1 + random(4)), name);
    const total = Number(/(\d+) EXISTS/.exec(await direct.command(`edit SELECT ${name}`))?.[1]);
    const set = `${1 + random(total || 1)}:${1 + random(total || 1)}`;
    const flag = ['\\Seen', '\\Flagged', '$Later'][random(3)];
    if (kind < 6 && total) await meanwhile(`STORE ${set} ${random(3) ? '+' : '-'}FLAGS (${flag})`);
    else if (kind < 9 && total) {
      const one = 1 + random(total);
      if (kind > 6) await meanwhile(`COPY ${one} ${names[(index + 1) % names.length]}`);
      await meanwhile(`STORE ${one} +FLAGS (\\Deleted)`, 'EXPUNGE');
    } else if (index > 0) {
      // The old name passes to a new mailbox, or is gone.
      await meanwhile('EXAMINE INBOX', `RENAME ${name} R${++made}`);
      if (random(2)) await meanwhile(`CREATE ${name}`);
      else names[index] = `R${made}`;
    }
  };
}

it.each(['Dovecot', 'Cyrus', ...PROVIDERS] as const)('ends equal to %s after random edits and cuts', async (server) => {
  const account = await restOn(server, numbered(9));
  await account.meanwhile('CREATE A', 'CREATE B');
  await append(account.direct, numbered(4), 'A');
  const random = seeded(Number(process.env.SEED ?? 17) * 7919 + server.length);
  const [edit, nodes] = [editor(account, random), [account.rest, await otherNode(account)]];
  const replica = new Replica(account.rest);
  for (const window of [undefined, 4, 4, 6, undefined]) {
    const query = `&limit=3${window ? `&window=${window}` : ''}`;
    for (let step = 0; step < 3; step++) {
      await edit();
      await edit();
      replica.rest = nodes[random(2)];
      if (random(10) === 0) await Promise.all([replica.ask(query), account.wiretap.cutAll()]);
      else if (random(5) === 0) await replica.ask(query);
      const { mailboxes } = await replica.page(query);
      expect(mailboxes.flatMap(({ added, changed }: any) => [...added, ...changed]).length).toBeLessThan(4);
    }
    await edit();
    await replica.sync(query.replace('limit=3', 'limit=8'));
    expect(replica.contents).toEqual(await contentsOf(account, window));
  }
  expect(await replica.page()).toMatchObject({ more: false, mailboxes: [], gone: [], failed: [] });
});

const uidsIn = (pages: any[], list: string) =>
  pages.flatMap(({ mailboxes }) => mailboxes.flatMap((each: any) => each[list].map(({ uid }: any) => uid)));

it('pages INBOX first and newest first, and then needs one round trip, on a new node too', async () => {
  const account = await restOn('Dovecot', numbered(3));
  await account.meanwhile(...Array.from({ length: 29 }, (_, number) => `CREATE Folder${number}`));
  await append(account.direct, [message('Filed')], 'Folder0');
  const replica = new Replica(account.rest);
  const pages = await replica.sync('&limit=2&fields=preview,text');
  expect(uidsIn(pages, 'added')).toEqual([3, 2, 1, 1]);
  const { uidValidity, added } = pages[0].mailboxes[0];
  const href = `/mail/INBOX/3?uidvalidity=${uidValidity}`;
  expect(added[0]).toMatchObject({
    mailbox: 'INBOX',
    uidValidity,
    href,
    preview: 'Hello.',
    text: expect.stringContaining('Hello.'),
  });

  replica.rest = await otherNode(account);
  const { json, bytes } = await replica.ask();
  expect([json, bytes.length < 1000]).toEqual([
    { state: replica.state, more: false, mailboxes: [], gone: [], failed: [] },
    true,
  ]);
  const { recorder, rest } = await account.recorded();
  const recorded = new Replica(rest);
  await recorded.sync();
  await recorded.ask();
  expect((await recorder.during(() => recorded.ask())).commands).toMatch(/^LIST .*STATUS.*\r\n$/);
});

it.each(['Dovecot', 'Microsoft 365'] as const)(
  'follows a window, and pages scattered changes, on %s',
  async (server) => {
    const account = await restOn(server);
    await deliver(account.direct, numbered(200));
    const [narrow, whole] = [new Replica(account.rest), new Replica(account.rest)];
    await narrow.sync('&window=3');
    await whole.sync();
    const scattered = Array.from({ length: 20 }, (_, index) => 191 - index * 10);
    await account.meanwhile('SELECT INBOX', `STORE ${scattered} +FLAGS (\\Flagged)`);
    await whole.page('&limit=5');
    const withoutIndex = Object.assign(new Replica(await otherNode(account)), { state: whole.state });
    withoutIndex.mailboxes.set('INBOX', structuredClone(whole.mailboxes.get('INBOX')) as any);
    expect(uidsIn(await whole.sync('&limit=5'), 'changed')).toEqual(scattered.slice(5));
    expect(uidsIn(await withoutIndex.sync(), 'added')).toEqual([]);
    expect(withoutIndex.contents).toEqual(await contentsOf(account));

    await account.meanwhile('SELECT INBOX', 'STORE 1:* +FLAGS.SILENT (\\Seen)');
    const bytes = await account.bytesFor(async () => {
      expect(uidsIn(await narrow.sync('&window=3'), 'changed')).toEqual([200, 199, 198]);
    });
    expect(bytes).toBeLessThan(3000);
    await append(account.direct, numbered(1));
    expect((await narrow.page('&window=3')).mailboxes).toMatchObject([{ added: [{ uid: 201 }], removed: '198' }]);
    await account.meanwhile('NOOP', 'STORE 201 +FLAGS (\\Deleted)', 'EXPUNGE');
    expect((await narrow.page('&window=3')).mailboxes).toMatchObject([{ added: [{ uid: 198 }], removed: '201' }]);
  },
);

it('compares mailboxes side by side, but none that the page has no room for', async () => {
  const { rest, direct, meanwhile, proxy } = await restOn('iCloud', numbered(2));
  await meanwhile('CREATE A');
  await append(direct, numbered(2), 'A');
  const { commands } = await proxy.during(() => rest('GET', '/changes?limit=2'));
  expect(commands.join('\n')).not.toMatch(/^EXAMINE "?A\b/m);
  let reachA = () => {};
  const reachedA = new Promise<void>((resolve) => {
    reachA = resolve;
  });
  proxy.inject(async (command, next) => {
    if (/^EXAMINE "?A\b/.test(command)) reachA();
    if (command.includes('ENVELOPE')) await reachedA;
    return next(command);
  });
  expect(uidsIn([(await rest('GET', '/changes?window=1')).json], 'added')).toEqual([2, 2]);
});

it('keeps a large state in the index, and without it resets or expires', async () => {
  const account = await restOn('Dovecot', numbered(2));
  // Long names that do not compress fill a token with few mailboxes.
  const names = Array.from({ length: 34 }, (_, number) =>
    ['a', 'b', 'c'].map((salt) => sha256(salt + number)).join(''),
  );
  await account.meanwhile(...names.map((name) => `CREATE ${name}`));
  const replica = new Replica(account.rest);
  await replica.sync();
  expect(replica.state.length).toBeLessThan(300);
  await account.meanwhile(`DELETE ${names[0]}`);
  const restarted = await otherNode(account);
  expect((await restarted('GET', `/changes?since=${replica.state}`)).json.code).toBe('state_expired');
  expect(await replica.page()).toMatchObject({ gone: [names[0]], mailboxes: [] });
  replica.rest = restarted;
  expect((await replica.page()).mailboxes.map(({ reset }: any) => reset)).toEqual(Array(34).fill(true));
  expect(replica.contents).toEqual(await contentsOf(account));
});

it('ends a page of large messages early, and loses none', async () => {
  const account = await restOn('Dovecot');
  await deliver(account.direct, Array(90).fill(message('lemon\r\n '.repeat(9000))));
  const pages = await new Replica(account.rest).sync();
  expect([pages.length, uidsIn(pages, 'added')]).toEqual([2, Array.from({ length: 90 }, (_, index) => 90 - index)]);
});

it('names a mailbox that fails, tries it again, and follows chosen mailboxes until they are gone', async () => {
  const account = await restOn('Gmail', numbered(1));
  await account.meanwhile('CREATE A', 'CREATE B');
  await append(account.direct, numbered(2), 'A');
  const [replica, query] = [new Replica(account.rest), '&mailbox=A&mailbox=INBOX'];
  const mend = account.proxy.inject(refusing(/^EXAMINE "?A\b/, 'NO [NOPERM] Not yours.'));
  expect(await replica.page(query)).toMatchObject({
    more: false,
    mailboxes: [{ name: 'INBOX' }],
    failed: [{ mailbox: 'A', code: 'not_allowed' }],
  });
  mend();
  expect(await replica.page(query)).toMatchObject({ mailboxes: [{ name: 'A', total: 2, reset: true }], failed: [] });
  await account.meanwhile('RENAME A C');
  expect(await replica.page(query)).toMatchObject({ mailboxes: [], gone: ['A'] });
  expect(await replica.page(query)).toMatchObject({ mailboxes: [], gone: [] });

  const ofMailbox = (await account.rest('GET', '/mail/INBOX/changes')).json.state;
  const queries = ['mailbox=A', 'since=', `since=${ofMailbox}`, `since=${replica.state.slice(0, -9)}`, 'since=2.aaa'];
  const statuses = [];
  for (const each of queries) statuses.push((await account.rest('GET', `/changes?${each}`)).status);
  expect(statuses).toEqual([404, 400, 400, 400, 410]);
  expect((await account.gateway.as(`${account.user}x`)('GET', `/changes?since=${replica.state}`)).status).toBe(410);
});

it('sends removals first where the count in an event id could stand for other UIDs, without QRESYNC', async () => {
  const { gateway, user, password, direct, meanwhile } = await restOn('Gmail', numbered(3));
  async function from(id?: string) {
    return listen(`${gateway.url}/events`, { headers: { authorization: basic(user, password), 'last-event-id': id } });
  }
  const first = await from();
  await first.next();
  first.close();
  // UID 4 comes and goes unseen. With 5 added first, an id would count 1, 2, 3 and 5, and could be taken for 1, 3, 4 and 5.
  await deliver(direct, numbered(3));
  await meanwhile('SELECT INBOX', 'UID STORE 2,4 +FLAGS (\\Deleted)', 'EXPUNGE');
  const second = await from(first.lastId);
  expect(await second.next(3)).toEqual(['removed INBOX 2', 'added INBOX 5 Number 2', 'added INBOX 6 Number 3']);
});
