import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { listen } from '../support/events.js';
import { type GatewayOptions, startGateway, type TestGateway } from '../support/gateway.js';
import { beginRequest, TUNNEL_TYPE } from '../support/http.js';
import { accountWith, message, newUser, numbered } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { sharedSubmission } from '../support/submission.js';

const linesOf = (gateway: TestGateway, msg: string) =>
  gateway.log.map((line) => JSON.parse(line)).filter((line) => line.msg === msg);
const outcomesOf = (gateway: TestGateway, msg: string) =>
  linesOf(gateway, msg).map(({ via, outcome }) => `${via} ${outcome}`);

describe('a script that never logs out', () => {
  async function statusesAfterLogins(options: GatewayOptions) {
    const gateway = await startGateway({ maxSessions: 6, maxAccountSessions: 3, ...options });
    const status = async (cookie: string) => (await gateway.request('GET', '/session', { cookie })).status;
    const user = newUser();
    const [other, listening] = [await gateway.logIn(newUser()), await gateway.logIn(user)];
    await listen(`${gateway.url}/events`, { cookie: listening });
    const jobs = [];
    for (let count = 0; count < 8; count++) jobs.push(await gateway.logIn(user));
    return {
      other: await status(other),
      listening: await status(listening),
      first: await status(jobs[0]),
      last: await status(jobs[7]),
    };
  }

  it('loses only its own least recently used idle sessions', async () => {
    expect(await statusesAfterLogins({})).toEqual({ other: 200, listening: 200, first: 401, last: 200 });
  });

  it('loses none with Redis', async () => {
    expect(await statusesAfterLogins(onRedis())).toEqual({ other: 200, listening: 200, first: 200, last: 200 });
  });

  it('has a bounded number in Redis, not counting those that logged out', async () => {
    const [gateway, user] = [await startGateway({ ...onRedis(), maxStoredSessions: 2 }), newUser()];
    const first = await gateway.logIn(user);
    const status = async () => (await gateway.request('GET', '/session', { cookie: first })).status;
    await gateway.request('DELETE', '/session', { cookie: await gateway.logIn(user) });
    await gateway.logIn(user);
    expect(await status()).toBe(200);
    await gateway.logIn(user);
    expect(await status()).toBe(401);
  });
});

it("refuses an account's listeners beyond its share, and no one else's", async () => {
  const gateway = await startGateway({ maxAccountStreams: 1 });
  const [cookie, other] = [await gateway.logIn(newUser()), await gateway.logIn(newUser())];
  const poll = (as: string) =>
    gateway.request('GET', '/events', { cookie: as, headers: { accept: 'application/json', prefer: 'wait=0' } });
  const listener = await listen(`${gateway.url}/events`, { cookie });
  expect(await poll(cookie)).toMatchObject({ status: 429, json: { limit: 'max-account-streams' } });
  expect((await poll(other)).status).toBe(200);
  listener.close();
  await expect.poll(async () => (await poll(cookie)).status).toBe(200);
});

describe("an account's idempotency keys", () => {
  it('are refused when they fill its share, and the old ones still replay', async () => {
    const gateway = await startGateway({ maxKeyBytes: 800 });
    const [rest, other] = [gateway.as(newUser()), gateway.as(newUser())];
    const put = (key: string, as = rest) =>
      as('PUT', '/mail/INBOX/', { body: Buffer.from(message('Once')), headers: { 'idempotency-key': key } });
    const answers = [await put('a'), await put('b'), await put('c'), await put('a'), await put('c', other)];
    expect(answers.map(({ status }) => status)).toEqual([201, 201, 429, 201, 201]);
    expect([answers[2].json.limit, (await rest('GET', '/mail/INBOX/3')).status]).toEqual(['max-key-bytes', 404]);
  });

  it('stay claimed when their result is too large to keep', async () => {
    const { user } = await accountWith(numbered(20));
    const rest = (await startGateway({ maxKeyBytes: 800 })).as(user);
    const copy = (headers = {}) => rest('POST', '/mail/INBOX/copy?uids=1:*', { body: { to: 'INBOX' }, headers });
    for (let count = 0; count < 5; count++) await copy();
    const key = { 'idempotency-key': 'a' };
    expect([(await copy(key)).status, (await copy(key)).json.code]).toEqual([200, 'outcome_unknown']);
  });
});

describe('while the server pauses', () => {
  async function setUp(options: GatewayOptions) {
    let held: (() => void)[] | undefined;
    const server = await startScriptedServer([
      [
        /LOGIN/,
        ({ line, tag, socket }) => {
          const answer = () => void socket.write(`${tag} ${line.includes('secret') ? 'OK' : 'NO'} done\r\n`);
          if (held) held.push(answer);
          else answer();
          return [];
        },
      ],
    ]);
    const gateway = await startGateway({ imap: server.imap, ...options });
    return {
      gateway,
      status: async (user: string, password?: string) => (await gateway.as(user, password)('GET', '/mail/')).status,
      pause() {
        held = [];
      },
      untilHeld: (count: number) => expect.poll(() => held?.length).toBe(count),
      resume() {
        for (const answer of held ?? []) answer();
        held = undefined;
      },
    };
  }

  it('right passwords that are turned away count as no failures', async () => {
    const { status, pause, untilHeld, resume } = await setUp({ maxPendingLogins: 1, maxAddressFailures: 3 });
    pause();
    const first = status('first');
    await untilHeld(1);
    for (const user of ['a', 'b', 'c', 'd']) expect(await status(user)).toBe(429);
    resume();
    expect([await first, await status('a')]).toEqual([200, 200]);
  });

  it.each([{ maxPendingLogins: 1 }, { maxSessions: 2 }])(
    'guesses at a trusted password count, with %j',
    async (limit) => {
      const { gateway, status, pause, untilHeld, resume } = await setUp({ ...limit, maxUserFailures: 2 });
      await gateway.logIn('victim');
      pause();
      const first = status('first');
      await untilHeld(1);
      for (const guess of ['one', 'two']) await status('victim', guess);
      for (const guess of ['three', 'secret'])
        expect((await gateway.as('victim', guess)('GET', '/mail/')).json.code).toBe('too_many_failed_logins');
      resume();
      await first;
    },
  );

  it.each([
    ['secret', 'inconclusive', 200],
    ['wrong', 'failed', 429],
  ])('a tunnel login with %s whose client gives up is %s', async (password, outcome, next) => {
    const { gateway, status, pause, untilHeld, resume } = await setUp({ maxAddressFailures: 1 });
    pause();
    const request = beginRequest('POST', `${gateway.url}/lemonade`, { headers: TUNNEL_TYPE }).end(
      `a LOGIN u ${password}\r\n`,
    );
    await untilHeld(1);
    request.destroy();
    await untilHeld(2);
    resume();
    expect([await status('other'), outcomesOf(gateway, 'login')[0]]).toEqual([next, `imap-tunnel ${outcome}`]);
  });
});

describe('sending', () => {
  const site = sharedSubmission();
  const body = { to: 'you@example.com', subject: 'Hello' };

  async function sendInTunnel(gateway: TestGateway, user: string, how: 'DATA' | 'BDAT') {
    const tunnel = gateway.tunnel(undefined, '/lemonade/smtp');
    await tunnel(`EHLO me\r\nAUTH PLAIN ${Buffer.from(`\0${user}\0secret`).toString('base64')}\r\n`);
    const envelope = `MAIL FROM:<${user}>\r\nRCPT TO:<you@example.com>\r\n`;
    const text = message('Hello');
    if (how === 'BDAT') return tunnel(`${envelope}BDAT ${text.length} LAST\r\n${text}`);
    const answer = await tunnel(`${envelope}DATA\r\n`);
    return answer.status === 202 ? tunnel(`${text}\r\n.\r\n`) : answer;
  }

  it('is limited across nodes and ways in, and a replay does not count', async () => {
    const options = { ...site.options, ...onRedis(), maxSends: 3 };
    const [one, other] = [await startGateway(options), await startGateway(options)];
    const user = `${newUser()}@example.com`;
    const send = (node: TestGateway, key: string, as = user) =>
      node.as(as)('POST', '/outbox', { body, headers: { 'idempotency-key': key } });
    const answers = [
      await send(one, 'a'),
      await send(other, 'a'),
      await sendInTunnel(other, user, 'DATA'),
      await sendInTunnel(other, user, 'BDAT'),
      await send(one, 'b'),
      await sendInTunnel(other, user, 'DATA'),
      await sendInTunnel(other, user, 'BDAT'),
      await send(one, 'a'),
      await send(one, 'a', `${newUser()}@example.com`),
    ];
    expect(answers.map(({ status }) => status)).toEqual([201, 201, 200, 200, 429, 429, 429, 201, 201]);
    expect([answers[4].json.limit, site.sink.from(user).length]).toEqual(['max-sends', 3]);
    expect(answers[5].text).toContain('451 4.7.0');
    expect([outcomesOf(one, 'send'), outcomesOf(other, 'send')]).toEqual([
      ['outbox sent', 'outbox limited', 'outbox sent'],
      ['smtp-tunnel sent', 'smtp-tunnel sent', 'smtp-tunnel limited', 'smtp-tunnel limited'],
    ]);
  });

  it('lets no burst past the limit', async () => {
    const [gateway, user] = [await startGateway({ ...site.options, maxSends: 1 }), `${newUser()}@example.com`];
    const answers = await Promise.all([1, 2, 3].map(() => gateway.as(user)('POST', '/outbox', { body })));
    expect([answers.map(({ status }) => status).sort(), site.sink.from(user).length]).toEqual([[201, 429, 429], 1]);
  });

  it('is logged with each login, under the hash that the manual computes', async () => {
    const gateway = await startGateway({ ...site.options, secret: 'a secret that is long enough to be accepted' });
    const user = `${newUser()}@example.com`;
    await gateway.as(user)('POST', '/outbox', { body });
    await gateway.logIn(user);
    await gateway.as(user, 'wrong')('GET', '/mail/');
    await gateway.post(`a LOGIN ${user} secret\r\n`);
    await sendInTunnel(gateway, user, 'DATA');
    expect(outcomesOf(gateway, 'login')).toEqual([
      'basic accepted',
      'session accepted',
      'basic failed',
      'imap-tunnel accepted',
      'smtp-tunnel accepted',
    ]);
    const [command] = /^node -e 'const user.*?ann@example.com/ms.exec(readFileSync('docs/operations.md', 'utf8')) ?? [
      '',
    ];
    const env = { ...process.env, LEMONADE_SECRET: 'a secret that is long enough to be accepted' };
    const hash = execFileSync('sh', ['-c', command.replace('ann@example.com', user.toUpperCase())], {
      env,
      encoding: 'utf8',
    });
    const logged = [...linesOf(gateway, 'login'), ...linesOf(gateway, 'send')].map(({ account }) => account);
    expect([logged, gateway.log.join().includes(user)]).toEqual([Array(7).fill(hash.trim()), false]);
  });
});
