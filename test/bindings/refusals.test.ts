import { describe, expect, it, onTestFinished } from 'vitest';
import { Pauses } from '../../src/accounts/pauses.js';
import { Background } from '../../src/common/background.js';
import { openStore } from '../../src/store/open.js';
import { Sealer } from '../../src/store/sealer.js';
import { PASSWORD } from '../support/dovecot.js';
import { listen } from '../support/events.js';
import { settingsOf, startGateway, upstreamOf } from '../support/gateway.js';
import { message, newUser, numbered } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { refusing, THROTTLES, throttleFor } from '../support/profiles/faults.js';
import { append, restOn } from '../support/servers.js';

const LOGIN = /^(?:LOGIN|AUTHENTICATE)/;
const NOT_CONNECTED = 'BAD User is authenticated but not connected.';
const BRIEF = { throttlePause: '1ms' };
const outcomeOf = ({ status, headers }: any) => [status, Number(headers['retry-after'])];

async function start(options = {}, count = 3) {
  const account = await restOn('Microsoft 365', numbered(count), options);
  const { gateway, user } = account;
  const logIn = (password = PASSWORD) => gateway.request('POST', '/session', { body: { user, password } });
  return { ...account, logIn };
}

describe.each(THROTTLES)('%s', (status) => {
  it('is 503 at any read, after which the session goes on', async () => {
    const { gateway, proxy, user } = await start(BRIEF);
    const cookie = await gateway.logIn(user);
    for (const [command, path] of [
      [/^EXAMINE/, '/mail/INBOX/'],
      [/^STATUS/, '/mail/'],
      [/^LSUB/, '/mail/'],
      [/SEARCH/, '/mail/INBOX/?q=SEEN'],
      [/FETCH/, '/mail/INBOX/allmsgs'],
    ] as const) {
      const remove = proxy.inject(refusing(command, status));
      expect([path, ...outcomeOf(await gateway.request('GET', path, { cookie }))]).toEqual([path, 503, 1]);
      remove();
      await expect.poll(async () => (await gateway.request('GET', path, { cookie })).status).toBe(200);
    }
  });

  it('is no wrong password at a login, and ends no session', async () => {
    const { gateway, proxy, user, rest, logIn } = await start({ ...BRIEF, maxUserFailures: 1 });
    const cookie = await gateway.logIn(user);
    await gateway.request('GET', '/mail/', { cookie });
    const removers = [refusing(LOGIN, status), refusing(/^EXAMINE/, '', 1)].map(proxy.inject);
    expect(outcomeOf(await gateway.request('GET', '/mail/INBOX/', { cookie }))).toEqual([503, 1]);
    expect([(await logIn()).status, (await rest('GET', '/mail/')).status]).toEqual([503, 503]);
    if (!status.includes('BYE')) await gateway.post(`a LOGIN ${user} ${PASSWORD}\r\n`);
    for (const remove of removers) remove();
    await expect.poll(async () => (await gateway.request('GET', '/mail/', { cookie })).status).toBe(200);
    expect((await logIn()).status).toBe(201);
  });
});

it.each([
  ['NO [LIMIT] Too large', 413],
  ['NO [OVERQUOTA] Full', 507],
])('takes %s for a throttle only on a read', async (status, onWrite) => {
  const { rest, proxy } = await start();
  proxy.inject(refusing(/^APPEND|FETCH/, status));
  expect((await rest('PUT', '/mail/INBOX/', { body: Buffer.from(message('New')) })).status).toBe(onWrite);
  expect((await rest('GET', '/mail/INBOX/')).status).toBe(503);
});

it('leaves a mailbox after all when UNSELECT was throttled', async () => {
  const { rest, proxy } = await start(BRIEF);
  await rest('GET', '/mail/INBOX/');
  proxy.inject(refusing(/^UNSELECT/, throttleFor(1), 1));
  const statusOf = async () => (await rest('PATCH', '/mail/INBOX/', { body: { subscribed: true } })).status;
  expect(await statusOf()).toBe(503);
  const { commands } = await proxy.during(() => expect.poll(statusOf).toBe(200));
  expect(commands).toContain('UNSELECT');
});

it('keeps a ticket whose download was throttled', async () => {
  const { gateway, rest, proxy } = await start(BRIEF);
  const { pathname, search } = new URL(
    (await rest('POST', '/mail/INBOX/1/ticket', { body: { part: '1' } })).json.url,
    gateway.url,
  );
  const statusOf = async () => (await gateway.request('GET', pathname + search)).status;
  proxy.inject(refusing(/^EXAMINE/, 'NO Server Unavailable. 15', 1));
  expect(await statusOf()).toBe(503);
  await expect.poll(statusOf).toBe(200);
});

describe('a pause', () => {
  it('lasts as long as the server suggests, on every node, and nothing is sent', async () => {
    const shared = onRedis();
    const { gateway, proxy, wiretap, user, rest, logIn } = await start(shared);
    const startOther = () => startGateway({ ...upstreamOf(proxy), imap: wiretap.imap, ...shared });
    const [other, cookie] = [await startOther(), await gateway.logIn(user)];
    const onOther = () => other.request('GET', '/mail/', { cookie });
    expect((await onOther()).status).toBe(200);
    proxy.inject(refusing(/^EXAMINE/, throttleFor(92_415), 1));
    expect(outcomeOf(await rest('GET', '/mail/INBOX/'))).toEqual([503, 93]);
    await expect.poll(async () => (await onOther()).status).toBe(503);

    const late = await startOther();
    const { commands } = await proxy.during(async () => {
      const answers = [
        await onOther(),
        await late.request('GET', '/mail/', { cookie }),
        await logIn(),
        await logIn('wrong'),
        await rest('GET', '/events', { headers: { accept: 'application/json' } }),
        await gateway.post('a NOOP\r\n', { cookie }),
      ];
      for (const answer of answers) expect(outcomeOf(answer)).toEqual([503, expect.closeTo(80, -1.5)]);
      expect((await gateway.post(`a LOGIN ${user} ${PASSWORD}\r\n`)).text).toMatch(/^a NO .*pause/m);
    });
    expect(commands.filter((command) => command !== 'LOGOUT')).toEqual([]);
  });

  it('is read from a record of version 1', async () => {
    const limits = settingsOf({ ...upstreamOf(), ...onRedis() });
    const store = await openStore(limits, console);
    onTestFinished(() => store.close());
    const pauses = new Pauses(store, new Sealer(limits.secret), limits, new Background(console));
    const key = pauses.keyOf('account');
    await store.put(key, `{"v":1,"until":${Date.now() + 60_000},"count":2}`, 60_000);
    await pauses.load(key);
    expect(pauses.refusal(key)?.facts.retryAfterSeconds).toBeGreaterThan(30);
  });

  it('grows while throttles follow each other', async () => {
    const { rest, proxy } = await start({ throttlePause: '400ms' });
    proxy.inject(refusing(/^EXAMINE/, 'NO Server Unavailable. 15'));
    const waitOf = async () => (await rest('GET', '/mail/INBOX/')).headers['retry-after'];
    expect(await waitOf()).toBe('1');
    await expect.poll(waitOf, { timeout: 10_000 }).toBe('2');
    expect(proxy.traffic.commands.filter((command) => command.startsWith('EXAMINE'))).toHaveLength(3);
  });

  it.each([throttleFor(60_000), NOT_CONNECTED])(
    'of the account cannot be caused by a wrong password: %s',
    async (status) => {
      const { proxy, logIn } = await start();
      proxy.inject(refusing(LOGIN, status, 1));
      expect((await logIn('wrong')).status).toBe(503);
      expect((await proxy.during(() => logIn('wrong'))).logins).toBe(0);
      expect((await logIn()).status).toBe(201);
    },
  );

  it('is not caused by the name of a mailbox', async () => {
    const { rest } = await start();
    for (const name of ['Server Unavailable. 15', 'Request is throttled.', 'EXAMINE Rate limit hit'])
      expect((await rest('GET', `/mail/${encodeURIComponent(name)}/`)).status).toBe(404);
  });

  it('only delays the events of a listener', async () => {
    const { gateway, proxy, user, rest, direct } = await start({ pollInterval: '100ms' });
    const listener = await listen(`${gateway.url}/events`, { cookie: await gateway.logIn(user) });
    expect(await listener.next()).toEqual(['ready']);
    proxy.inject(refusing(/SUBJECT/, throttleFor(1000), 1));
    expect((await rest('GET', '/mail/INBOX/?subject=x')).status).toBe(503);
    await append(direct, [message('Meanwhile')]);
    expect(await listener.next()).toEqual(['added INBOX 4 Meanwhile']);
  });
});

describe('a login that leaves the user "not connected"', () => {
  it('fails, keeps no connection, and is no wrong password', async () => {
    const { proxy, logIn, wiretap } = await start({ ...BRIEF, maxUserFailures: 1 });
    const remove = proxy.inject(refusing(/^(?!LOGIN|AUTHENTICATE|CAPABILITY|LOGOUT|ID )/, NOT_CONNECTED));
    for (let i = 0; i < 3; i++) expect(outcomeOf(await logIn())).toEqual([503, 1]);
    await expect.poll(() => wiretap.sockets.size).toBe(0);
    remove();
    await expect.poll(async () => (await logIn()).status).toBe(201);
  });

  it('logs no session in through a tunnel, where it counts as a failed login', async () => {
    const { gateway, proxy, user } = await start({ provider: 'microsoft', maxUserFailures: 2 });
    const logIn = () => gateway.post(`a LOGIN ${user} ${PASSWORD}\r\nb NOOP\r\n`);
    expect((await logIn()).text).toMatch(/\na OK [^\n]*\nb OK [^\n]*\n$/);

    proxy.inject(refusing(/^(?!LOGIN|CAPABILITY|LOGOUT)/, NOT_CONNECTED));
    const { status, text, cookie } = await logIn();
    expect([status, text]).toEqual([503, expect.stringMatching(/^a OK .*\r\n\* BYE .*not connected/m)]);
    expect((await gateway.request('GET', '/sessions', { cookie })).status).toBe(401);
    proxy.inject(refusing(LOGIN, NOT_CONNECTED));
    expect([(await logIn()).status, (await logIn()).status]).toEqual([500, 429]);
  });

  it('gives no way to guess without limit', async () => {
    const { proxy, logIn } = await start({ maxUserFailures: 2 });
    proxy.inject(refusing(LOGIN, NOT_CONNECTED));
    const statuses = [];
    for (const guess of 'abcd') statuses.push((await logIn(guess)).status);
    expect(statuses).toEqual([503, 503, 503, 429]);
  });
});

describe('a refusal without a code', () => {
  it.each([
    ['NO LOGIN failed.', 401],
    ['NO AUTHENTICATE failed.', 401],
    ['NO Login failed: authentication failure', 401],
    ['NO Login failed: generic failure', 502],
    ['NO Something odd', 502],
    ['BAD Command Error. 10', 502],
  ])('at a login counts as a guess: %s is %i', async (status, expected) => {
    const { proxy, logIn } = await start({ maxUserFailures: 1 });
    proxy.inject(refusing(LOGIN, status));
    expect([(await logIn()).status, (await logIn()).status]).toEqual([expected, 429]);
  });

  it('ends no session unless it speaks of the credentials', async () => {
    const { gateway, proxy, user } = await start(BRIEF);
    const cookie = await gateway.logIn(user);
    const statusOf = async () => (await gateway.request('GET', '/mail/INBOX/', { cookie })).status;
    for (const fault of [refusing(LOGIN, 'NO Something odd', 1), refusing(/^EXAMINE/, '', 1)]) proxy.inject(fault);
    expect(await statusOf()).toBe(502);
    await expect.poll(statusOf).toBe(200);
  });

  it('to STATUS hides no mail from a WebDAV search', async () => {
    const { rest, proxy } = await start();
    proxy.inject(refusing(/^STATUS/, 'NO Something odd'));
    const body = Buffer.from(
      '<searchrequest xmlns="DAV:"><basicsearch><select><allprop/></select></basicsearch></searchrequest>',
    );
    const { text } = await rest('SEARCH', '/dav/INBOX/', { body, headers: { 'content-type': 'application/xml' } });
    expect(text).toContain('/dav/INBOX/3.eml');
  });

  it('means a missing mailbox only if LIST lacks it', async () => {
    const { rest, proxy, meanwhile } = await start();
    await meanwhile('CREATE Work');
    proxy.inject(refusing(/^(?:EXAMINE|STATUS)/, 'NO Something odd'));
    const statuses = [];
    for (const name of ['INBOX', 'Work', 'Nope', 'Wo*']) statuses.push((await rest('GET', `/mail/${name}/`)).status);
    expect(statuses).toEqual([502, 502, 404, 404]);
    expect((await rest('DELETE', '/mail/Work/')).status).toBe(502);
  });
});

describe('no healthy message is listed as unreadable', () => {
  it.each(['', '* BYE Session invalidated', 'NO Something odd'])(
    'when each FETCH of envelopes meets "%s"',
    async (status) => {
      const { rest, proxy } = await start({}, 40);
      proxy.inject(refusing(/ENVELOPE/, status));
      expect((await rest('GET', '/mail/INBOX/')).status).toBe(502);
      expect(proxy.traffic.logins).toBeLessThan(6);
    },
  );

  it.each([1, 2, 3, 4])('when %i FETCHes fail, and the next ones work', async (times) => {
    const { rest, proxy } = await start();
    proxy.inject(refusing(/ENVELOPE/, 'NO Something odd', times));
    const { messages } = (await rest('GET', '/mail/INBOX/')).json;
    expect(messages.map(({ subject, unreadable }: any) => unreadable ?? subject)).toEqual([
      'Number 3',
      'Number 2',
      'Number 1',
    ]);
  });
});

it('lets no login pause another account by naming it as its authorization identity', async () => {
  const { gateway, proxy, user, rest } = await start();
  const plain = (actAs: string) => Buffer.from([actAs, other, PASSWORD].join('\0')).toString('base64');
  const other = newUser();
  proxy.inject((command, next) => next(command.replace(plain(user), plain(''))));
  const { cookie } = await gateway.post(`a AUTHENTICATE PLAIN ${plain(user)}\r\n`);
  const get = () => gateway.request('GET', '/mail/INBOX/', { cookie });
  expect((await get()).json.messages).toEqual([]);
  proxy.inject(refusing(/^EXAMINE/, 'BAD Request is throttled. Suggested Backoff Time: 60000 milliseconds', 1));
  expect([(await get()).status, (await get()).status]).toEqual([503, 503]);
  expect((await rest('GET', '/mail/INBOX/')).status).toBe(200);
});
