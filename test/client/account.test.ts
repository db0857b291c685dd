import { describe, expect, it } from 'vitest';
import { type AccountMirror, type Client, createClient, uidRanges } from '../../src/client/index.js';
import { RUNTIMES } from '../support/client.js';
import { sharedGateway, startGateway } from '../support/gateway.js';
import { accountWith, deliver, expungeFirst, message, numbered } from '../support/mail.js';
import { startWebhookReceiver } from '../support/receivers.js';
import { sinkForTest } from '../support/submission.js';

const gateway = sharedGateway();

async function all<Item>(source: AsyncIterable<Item>): Promise<Item[]> {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

async function setUp(messages: string[] = [], options = {}, create = RUNTIMES.Node) {
  const { user, direct } = await accountWith(messages);
  const client = create({ url: gateway.url, ...options });
  await client.logIn({ user, password: 'secret' });
  return { client, direct };
}

const held = ({ mailboxes }: AccountMirror) =>
  Object.fromEntries(
    mailboxes
      .filter(({ total }) => total > 0)
      .map(({ name, messages }) => [name, messages.map(({ uid, flags }) => `${uid}${flags}`)]),
  );

describe.each(Object.entries(RUNTIMES))('on %s', (_, create) => {
  it('follows the pages of the account, and moves a mailbox as an mbox', async () => {
    const { client } = await setUp(numbered(3), {}, create);
    const body = Buffer.concat(await all(client.exportMbox({ mailbox: 'INBOX', q: 'UID 2:3' })));
    await client.createMailbox({ body: { name: 'Old/2020' } });
    const key = { idempotencyKey: 'restore' };
    expect(await client.importMbox({ mailbox: 'Old/2020', body, flags: ['seen'] }, key)).toMatchObject({
      uids: [1, 2],
    });
    expect(await client.getImport({ mailbox: 'Old/2020' }, key)).toMatchObject({ complete: true, imported: 2 });
    await expect(all(client.exportMbox({ mailbox: 'None' }))).rejects.toMatchObject({ code: 'mailbox_not_found' });

    const found = await all(client.accountMessages({ limit: 2 }));
    expect(found.map(({ mailbox, uid }) => `${mailbox} ${uid}`).sort()).toEqual([
      'INBOX 1',
      'INBOX 2',
      'INBOX 3',
      'Old/2020 1',
      'Old/2020 2',
    ]);
    const threads = await all(client.conversations({ limit: 2 }));
    expect(threads.map(({ subject }) => subject).sort()).toEqual(['Number 1', 'Number 2', 'Number 3']);
    expect((await client.getConversation({ id: threads[0].id })).subject).toBe(threads[0].subject);
    expect(await client.getMessageHtml({ mailbox: 'INBOX', uid: 1 })).toMatch(/^<!doctype html>.*Hello\./is);
  });

  it('syncs an account, and resumes from the last page that was stored', async () => {
    const { client, direct } = await setUp(numbered(5), {}, create);
    await client.createMailbox({ body: { name: '__proto__' } });
    await deliver(direct, numbered(1), '__proto__');
    let stored = '';
    const onPage = (mirror: AccountMirror) => {
      stored = JSON.stringify(mirror);
      throw new Error('The app was closed.');
    };
    await expect(client.syncAccount(undefined, { limit: 2, onPage })).rejects.toThrow('closed');
    expect(held(JSON.parse(stored))).toEqual({ INBOX: ['4', '5'] });
    const first = await client.syncAccount(JSON.parse(stored), { limit: 2 });
    const before = [
      ['INBOX', ['1', '2', '3', '4', '5']],
      ['__proto__', ['1']],
    ];
    expect(Object.entries(held(first))).toEqual(before);

    await expungeFirst(direct);
    await direct.command('a UID STORE 3 +FLAGS \\Seen');
    await deliver(direct, numbered(1));
    await client.renameMailbox({ mailbox: '__proto__', body: { name: 'New' } });
    const second = await client.syncAccount(first, { limit: 2 });
    expect([held(second), second.failed]).toEqual([{ INBOX: ['2', '3\\Seen', '4', '5', '6'], New: ['1'] }, []]);
    expect(Object.entries(held(first))).toEqual(before);
    expect(held(await client.syncAccount(second, { window: 2 })).INBOX).toEqual(['5', '6']);
  });
});

it('drops all that it holds when the state has expired, but starts again only once', async () => {
  let expiries = 0;
  const expiring: typeof fetch = async (url, options) =>
    /changes\?(?!.*since=0)/.test(`${url}`) && expiries-- > 0
      ? Response.json(
          { code: 'state_expired' },
          { status: 410, headers: { 'content-type': 'application/problem+json' } },
        )
      : fetch(url, options);
  const { client, direct } = await setUp(numbered(2), { fetch: expiring });
  await client.createMailbox({ body: { name: 'Box' } });
  await deliver(direct, numbered(1), 'Box');
  const old = await client.syncAccount();
  await client.deleteMailbox({ mailbox: 'Box', force: true });
  expiries = 1;
  const resets: boolean[] = [];
  const synced = await client.syncAccount(old, { limit: 1, onPage: (_, { reset }) => resets.push(reset) });
  expect([held(synced), resets.slice(0, 2)]).toEqual([{ INBOX: ['1', '2'] }, [true, false]]);
  expiries = 2;
  await expect(client.syncAccount(old, { limit: 1 })).rejects.toMatchObject({ code: 'state_expired' });
});

it('never hides a mailbox that failed', async () => {
  const failure = { mailbox: 'Shared', code: 'not_allowed', detail: 'No.' };
  const failing: typeof fetch = async (url, options) => {
    const response = await fetch(url, options);
    return options?.method === 'GET' ? Response.json({ ...(await response.json()), failed: [failure] }) : response;
  };
  const { client } = await setUp(numbered(2), { fetch: failing });
  for (const list of [client.accountMessages, client.conversations] as Client['conversations'][]) {
    await expect(list().next()).rejects.toMatchObject({ code: 'mailboxes_failed', failed: [failure] });
    const failed: unknown[] = [];
    const items = await all(list({ limit: 1 }, { onFailed: (each) => failed.push(each) }));
    expect([items.length, failed]).toEqual([2, [failure]]);
  }
  expect((await client.syncAccount()).failed).toEqual([failure]);
});

it('waits for longer than its time-out, in requests that a proxy allows', async () => {
  const { client, direct } = await setUp();
  const waits: unknown[] = [];
  const hurried: typeof fetch = (url, options) => {
    waits.push(new URL(`${url}`).searchParams.get('wait'));
    return fetch(`${url}`.replace(/wait=\d+/, 'wait=0'), options);
  };
  const { url, token } = { ...gateway, token: client.token };
  expect((await createClient({ url, token, fetch: hurried }).searchAccount({ wait: 120 })).matched).toBe(0);
  expect(waits).toEqual(['50', '50', '20']);

  const found = createClient({ url, token, timeout: 1 }).searchAccount({ wait: 600, subject: 'Code' });
  await deliver(direct, [message('Code')]);
  expect((await found).messages).toMatchObject([{ subject: 'Code' }]);
});

it("sends a message's attachments as they are, and no reply into a rebuilt mailbox", async () => {
  const sink = await sinkForTest();
  const { client, direct } = await setUp([], { url: (await startGateway({ smtp: sink.smtp })).url });
  const fields = { from: 'me@example.com', to: 'you@example.com' };
  const file = { filename: 'stock.txt', content: btoa('lemons') };
  const draft = await client.createDraft({ body: { ...fields, attachments: [file] } });
  const { uid } = await client.replaceDraft({ uid: draft.uid, body: await client.getDraft({ uid: draft.uid }) });
  const { attachments } = await client.getMessage({ mailbox: 'Drafts', uid });
  await client.sendMail({ body: { ...fields, attachments } });

  const create = async () => {
    await client.createMailbox({ body: { name: 'Box' } });
    await deliver(direct, numbered(1), 'Box');
  };
  await create();
  const reply = client.hrefOf('Box', 1, (await client.getPage({ mailbox: 'Box' })).uidValidity);
  expect(`${Buffer.from(await client.download(reply))}`).toContain('Number 1');
  await client.deleteMailbox({ mailbox: 'Box', force: true });
  await create();
  await expect(client.sendMail({ body: { from: fields.from, reply } })).rejects.toMatchObject({
    code: 'uidvalidity_changed',
  });
  expect(sink.deliveries.map(({ bytes }) => `${bytes}`)).toEqual([
    expect.stringMatching(/stock\.txt.*(?:bGVtb25z|lemons)/s),
  ]);
});

it('works with a scoped token, which outlives the sessions', async () => {
  const { client } = await setUp(numbered(1));
  const { token } = await client.createToken({ body: { scope: ['read'], mailboxes: ['INBOX'] } });
  expect((await client.listSessions()).sessions).toMatchObject([{ current: true }]);
  await client.endSessions();
  const reader = createClient({ url: gateway.url, token });
  const events = reader.events();
  expect([client.token, (await events.next()).value.type, held(await reader.syncAccount())]).toEqual([
    undefined,
    'ready',
    { INBOX: ['1'] },
  ]);
  await events.return(undefined);
  const refused = [reader.upload(new Uint8Array(1)), reader.tunnel()].map((each) => each.catch(({ code }) => code));
  expect(await Promise.all(refused)).toEqual(['not_allowed', 'not_allowed']);
});

it('creates, renews and deletes a subscription', async () => {
  const receiver = await startWebhookReceiver();
  const { client } = await setUp([], { url: (await startGateway({ pushTargets: receiver.origin })).url });
  const { id, expiresAt } = await client.createSubscription({
    body: { webhook: { url: receiver.url }, expiresIn: 600 },
  });
  expect((await client.renewSubscription({ id, body: { expiresIn: 6000 } })).expiresAt > expiresAt).toBe(true);
  await client.deleteSubscription({ id });
  expect((await client.listSubscriptions()).subscriptions).toEqual([]);
});

it('gives the ranges of a UID set, and the URL of the OAuth2 sign-in', () => {
  expect([uidRanges('9,4:1'), uidRanges('')]).toEqual([
    [
      [1, 4],
      [9, 9],
    ],
    [],
  ]);
  expect(createClient({ url: 'https://a.example/imap', upstream: 'work' }).oauthUrl('a+b@c')).toBe(
    'https://a.example/imap/oauth/start?upstream=work&user=a%2Bb%40c',
  );
});
