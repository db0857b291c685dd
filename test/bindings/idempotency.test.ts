import { Redis } from 'ioredis';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { sha256Text } from '../../src/common/sha256.js';
import { startDovecot } from '../support/dovecot.js';
import { startGateway, upstreamOf } from '../support/gateway.js';
import { directClient } from '../support/imap-client.js';
import { accountWith, countIn, deliver, message, newUser, numbered } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { restOn, restOnScript, SERVERS } from '../support/servers.js';

const keyed = (key: string, more = {}) => ({ 'idempotency-key': key, ...more });
const isReplay = ({ headers }: any) => headers['idempotent-replayed'] === 'true';

async function withArchive(count: number) {
  const { user, direct } = await accountWith(numbered(count));
  await direct.command('a CREATE Archive');
  return { user, direct, counts: async () => [await countIn(direct), await countIn(direct, 'Archive')] };
}

describe('the same move, twice at once', () => {
  const MOVE = ['POST', '/mail/INBOX/move?uids=1:*', { body: { to: 'Archive' } }] as const;

  it.each([
    ['two nodes', true, false],
    ['one node, in two letter cases', false, true],
    ['two nodes, in two letter cases', true, true],
  ])('doubles nothing through %s', async (_, isShared, isOtherCase) => {
    const { user, counts } = await withArchive(2000);
    const options = isShared ? onRedis() : {};
    const one = await startGateway(options);
    const clients = [
      one.as(user),
      (isShared ? await startGateway(options) : one).as(isOtherCase ? user.toUpperCase() : user),
    ];
    await Promise.all(clients.map((rest) => rest('GET', '/mail/')));
    const answers = await Promise.all(clients.map((rest) => rest(...MOVE)));
    const moved = answers.map(({ json }) => Object.keys(json.uids).length).sort();
    expect([moved, await counts()]).toEqual([
      [0, 2000],
      [0, 2000],
    ]);
  });

  it('gives both the same UIDs under one key', async () => {
    const [{ user, counts }, options] = [await withArchive(500), onRedis()];
    const clients = [(await startGateway(options)).as(user), (await startGateway(options)).as(user.toUpperCase())];
    const answers = await Promise.all(
      clients.map((rest) => rest(MOVE[0], MOVE[1], { ...MOVE[2], headers: keyed('k') })),
    );
    expect(answers.map(({ json }) => Object.keys(json.uids).length)).toEqual([500, 500]);
    expect([answers.filter(isReplay).length, await counts()]).toEqual([1, [0, 500]]);
  });

  it('waits after a cut, since the server may still be running the first', async () => {
    const moves: number[] = [];
    const { rest } = await restOnScript(
      [
        [/SEARCH/, ['* SEARCH 1', 'TAG OK done']],
        [/MOVE/, ({ socket }) => (moves.push(performance.now()) === 1 ? void socket.destroy() : ['TAG OK done'])],
      ],
      'IMAP4rev1 MOVE',
      { leaseTimeout: '400ms' },
    );
    expect([(await rest(...MOVE)).status, (await rest(...MOVE)).status]).toEqual([502, 200]);
    expect(moves[1] - moves[0]).toBeGreaterThan(390);
  });

  it("takes over a dead node's lock once it expires, and leaves none behind", async () => {
    const [{ user, counts }, redis] = [await withArchive(3), new Redis(inject('redisUrl'))];
    onTestFinished(() => redis.disconnect());
    const rest = (await startGateway({ ...onRedis(), commandTimeout: '1s' })).as(user);
    const name = JSON.stringify([
      'removal',
      JSON.stringify([`127.0.0.1:${inject('dovecot').imapsPort}`, user]),
      'inbox',
    ]);
    const key = `lemonade:lock:${sha256Text(name)}`;
    await redis.set(key, '{"v":1,"id":"of a dead node"}');
    expect((await rest(...MOVE)).json).toMatchObject({ status: 429, limit: 'command-timeout' });
    await redis.pexpire(key, 100);
    expect([(await rest(...MOVE)).status, await counts(), await redis.exists(key)]).toEqual([200, [0, 3], 0]);
  });
});

describe('a retry with the same Idempotency-Key', () => {
  const to = { to: 'Archive' };
  const dav = (destination: string) => ({ destination: `/dav/${destination}` });
  const SEEN =
    '<propertyupdate xmlns="DAV:"><set><prop><seen xmlns="urn:lemonade-gateway:dav">true</seen></prop></set></propertyupdate>';

  it.each<[string, string, (object | string)?, object?]>([
    ['POST', '/mail/INBOX/copy?uids=1:2', to],
    ['POST', '/mail/INBOX/move?uids=1:2', to],
    ['POST', '/mail/INBOX/move?uids=1:2&progress=true', to],
    ['POST', '/mail/INBOX/expunge', {}],
    ['POST', '/mail/INBOX/storeflags?uids=1:2', { add: ['seen'] }],
    ['PUT', '/mail/INBOX/1/flags', { flags: ['seen'] }],
    ['PATCH', '/mail/INBOX/1/flags', { add: ['seen'] }],
    ['DELETE', '/mail/INBOX/1'],
    ['POST', '/mail/INBOX/', message('New'), { 'content-type': 'message/rfc822' }],
    ['POST', '/mail/INBOX/1/ticket', { part: 1 }],
    ['PATCH', '/mail/INBOX/annotations', { annotations: { '/private/comment': 'Ripe' } }],
    ['POST', '/mail/', { name: 'New' }],
    ['PATCH', '/mail/Archive/', { subscribed: true }],
    ['POST', '/mail/Archive/rename', { name: 'Old' }],
    ['DELETE', '/mail/Archive/'],
    ['PUT', '/dav/INBOX/4.eml', message('New')],
    ['PUT', '/dav/INBOX/4.eml', message('New'), { 'if-none-match': '*' }],
    ['MKCOL', '/dav/New/', '', {}],
    ['DELETE', '/dav/INBOX/1.eml'],
    ['DELETE', '/dav/Archive/'],
    ['COPY', '/dav/INBOX/1.eml', undefined, dav('Archive/1.eml')],
    ['MOVE', '/dav/INBOX/1.eml', undefined, dav('Archive/1.eml')],
    ['COPY', '/dav/INBOX/', undefined, dav('Copy/')],
    ['MOVE', '/dav/Archive/', undefined, dav('Old/')],
    ['PROPPATCH', '/dav/INBOX/1.eml', SEEN, { 'content-type': 'application/xml' }],
  ])('gets the first answer of %s %s, and sends the server no command', async (method, path, body, headers) => {
    const account = await restOn('Dovecot', [message('One'), message('Two'), ['(\\Deleted)', message('Three')]]);
    await account.meanwhile('CREATE Archive');
    const { rest, recorder } = await account.recorded();
    const send = () => rest(method, path, { body, headers: keyed('k', headers) });
    const shown = ({ status, text, headers }: any) => [status, text, headers.location, headers.etag];
    const first = await send();
    let second: any;
    const { commands } = await recorder.during(async () => {
      second = await send();
    });
    expect([first.status < 300, isReplay(first), isReplay(second), commands]).toEqual([true, false, true, '']);
    expect(shown(second)).toEqual(shown(first));
  });

  it.each(SERVERS)('copies once on %s, and refuses the key for another request', async (server) => {
    const { rest, meanwhile, stored } = await restOn(server, numbered(2));
    await meanwhile('CREATE Archive');
    const copy = (uids: string) => rest('POST', `/mail/INBOX/copy?uids=${uids}`, { body: to, headers: keyed('k') });
    const statuses = [(await copy('1')).status, (await copy('1')).status, (await copy('2')).status];
    expect([statuses, (await stored('ALL', 'Archive')).length]).toEqual([[200, 200, 422], 1]);
  });

  it('runs again after a refusal that changed nothing', async () => {
    const { rest, meanwhile, stored } = await restOn('Dovecot', numbered(1));
    const copy = () => rest('POST', '/mail/INBOX/copy?uids=1', { body: to, headers: keyed('k') });
    expect((await copy()).status).toBe(404);
    await meanwhile('CREATE Archive');
    expect([(await copy()).status, await stored('ALL', 'Archive')]).toEqual([200, [1]]);
  });

  it.each([
    ['a refusal', ['TAG NO [OVERQUOTA] Full'], [507, 507]],
    ['a cut', undefined, [502, 410]],
  ])('repeats no part of a copy that %s stopped halfway', async (_, failure, statuses) => {
    const scattered = Array.from({ length: 2000 }, (_, index) => 100_001 + 2 * index);
    let copies = 0;
    const { rest } = await restOnScript([
      [/SEARCH/, [`* SEARCH ${scattered.join(' ')}`, 'TAG OK done']],
      [/COPY/, ({ socket }) => (++copies === 1 ? ['TAG OK done'] : (failure ?? void socket.destroy()))],
    ]);
    const copy = () => rest('POST', '/mail/INBOX/copy?uids=1:*', { body: to, headers: keyed('k') });
    const [first, second] = [await copy(), await copy()];
    expect([[first.status, second.status], copies, first.json.updated.length]).toEqual([statuses, 2, 1000]);
    expect(second.json.updated).toEqual(first.json.updated);
  });

  it('repeats a flag change whose outcome is unknown, since that does no harm', async () => {
    let isCutting = true;
    const { rest } = await restOnScript([
      [/SEARCH/, ['* SEARCH 1', 'TAG OK done']],
      [/STORE/, ({ socket }) => (isCutting ? void socket.destroy() : ['TAG OK done'])],
    ]);
    const store = () => rest('POST', '/mail/INBOX/storeflags?uids=1', { body: { add: ['seen'] }, headers: keyed('k') });
    expect((await store()).status).toBe(502);
    isCutting = false;
    expect((await store()).json.updated).toEqual([1]);
  });
});

describe('a user in two letter cases', () => {
  const append = (rest: any) => rest('POST', '/mail/INBOX/', { body: message('Once'), headers: keyed('k') });

  it.each(['Dovecot', 'Cyrus'] as const)('is one account on %s, which folds case', async (server) => {
    const { gateway, user, stored } = await restOn(server);
    const [first, second] = [await append(gateway.as(user.toUpperCase())), await append(gateway.as(user))];
    expect([second.status, second.json, isReplay(second), await stored()]).toEqual([201, first.json, true, [1]]);
  });

  it('is still one account after INBOX has been renamed', async () => {
    const { gateway, user, rest, stored } = await restOn('Dovecot', numbered(1));
    const renamed = await rest('POST', '/mail/INBOX/rename', { body: { name: 'Old' }, headers: keyed('rename') });
    const [first, second] = [await append(rest), await append(gateway.as(user.toUpperCase()))];
    expect([renamed.status, second.json, isReplay(second), await stored()]).toEqual([200, first.json, true, [1]]);
  });

  it('is two accounts where the server keeps them apart', async () => {
    const dovecot = await startDovecot('auth_username_format = %u');
    onTestFinished(dovecot.stop);
    const [gateway, user] = [await startGateway(upstreamOf(dovecot)), newUser()];
    const users = [user, user.toUpperCase()];
    const directs = await Promise.all(users.map((each) => directClient(each, dovecot)));
    await deliver(directs[1], numbered(4));
    const answers = [];
    for (const each of [...users, ...users]) answers.push(await append(gateway.as(each)));
    expect([answers.map(({ json }) => json.uid), answers.map(isReplay)]).toEqual([
      [1, 5, 1, 5],
      [false, false, true, true],
    ]);
    expect(await Promise.all(directs.map((direct) => countIn(direct)))).toEqual([1, 5]);
  });
});

it('names max-queued-requests when a queue is full', async () => {
  const held: (() => void)[] = [];
  const { rest } = await restOnScript(
    [[/SEARCH/, ({ socket, tag }) => void held.push(() => socket.write(`* SEARCH\r\n${tag} OK done\r\n`))]],
    undefined,
    { maxQueuedRequests: 1 },
  );
  const expunge = () => rest('POST', '/mail/INBOX/expunge', { body: {} });
  const first = expunge();
  await expect.poll(() => held.length).toBe(1);
  const others = [expunge(), expunge()];
  expect((await Promise.race(others)).json).toMatchObject({ status: 429, limit: 'max-queued-requests' });
  held[0]();
  await expect.poll(() => held.length).toBe(2);
  held[1]();
  expect((await Promise.all([first, ...others])).map(({ status }) => status).sort()).toEqual([200, 200, 429]);
});
