import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { type ClientOptions, createClient } from '../../src/client/index.js';
import { RUNTIMES } from '../support/client.js';
import { startFrailLink } from '../support/frail-link.js';
import { sharedGateway, startGateway } from '../support/gateway.js';
import { accountWith, deliver, expungeFirst, largeMessage, message, numbered, sha256 } from '../support/mail.js';
import { startNode } from '../support/nodes.js';
import { runProgram } from '../support/processes.js';
import { sinkForTest } from '../support/submission.js';
import { listenForTest } from '../support/tcp.js';

const gateway = sharedGateway();
const ROOT = join(import.meta.dirname, '../..');
const hashOf = (...chunks: Uint8Array[]) => sha256(Buffer.concat(chunks));

async function all<Item>(source: AsyncIterable<Item>): Promise<Item[]> {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

describe.each(Object.entries(RUNTIMES))('on %s', (_, create) => {
  async function setUp(messages: string[] = [], options: Partial<ClientOptions> = {}) {
    const { user, direct } = await accountWith(messages);
    const client = create({ url: gateway.url, ...options });
    await client.logIn({ user, password: 'secret' });
    return { client, user, direct };
  }

  it('pages through messages and threads, while mail comes', async () => {
    const { client, direct } = await setUp(numbered(7));
    const uids = [];
    for await (const { uid } of client.messages({ mailbox: 'INBOX', limit: 3, unflag: ['seen'] })) {
      uids.push(uid);
      await deliver(direct, numbered(1));
    }
    expect(uids).toEqual([7, 6, 5, 4, 3, 2, 1]);
    expect(await all(client.threads({ mailbox: 'INBOX', limit: 5 }))).toHaveLength(14);
  });

  it.each(['Größe/100% & ?', 'b64:x', '日本 #1'])('keeps mail in a mailbox named %s', async (mailbox) => {
    const { client } = await setUp();
    const body = message('Grüße', 'Ça va 🍋\r\n');
    await client.createMailbox({ body: { name: mailbox } });
    for (const _ of [1, 2]) await client.appendMessage({ mailbox, body }, { idempotencyKey: 'once' });
    await client.changeFlags({ mailbox, uid: 1, body: { add: ['flagged'] } });
    expect(await client.getMessage({ mailbox, uid: 1 })).toMatchObject({ subject: 'Grüße', flags: ['\\Flagged'] });
    expect(hashOf(await client.download(client.hrefOf(mailbox, 1)))).toBe(sha256(body));
    await client.deleteMessage({ mailbox, uid: 1 });
    expect((await client.getPage({ mailbox })).total).toBe(0);
  });

  it('sends JSON, a form and a raw message', async () => {
    const sink = await sinkForTest();
    const { client } = await setUp([], { url: (await startGateway({ smtp: sink.smtp })).url });
    const [fields, form] = [{ from: 'me@example.com', to: 'you@example.com' }, new FormData()];
    for (const [name, value] of Object.entries(fields)) form.append(name, value);
    form.append('file', new Blob(['lemons']), 'stock.txt');
    for (const body of [fields, form, message('Raw')]) await client.sendMail({ body }, { onUploadProgress() {} });
    expect(sink.deliveries.map(({ bytes }) => /stock.txt|Raw|me@/g.test(`${bytes}`))).toEqual([true, true, true]);
  });

  it('throws errors that have a code', async () => {
    const { client } = await setUp(numbered(1));
    const failures = [
      client.getMessage({ mailbox: 'INBOX', uid: 1, uidvalidity: 1 }),
      client.expunge({ mailbox: 'INBOX', uids: '' }),
      client.storeFlags({ mailbox: 'INBOX', uids: '1', flag: [], body: { add: ['deleted'] } }),
      client.deleteMessage({ mailbox: 'INBOX', uid: null as any }),
      client.download('/mail/%2e./session'),
      client.listMailboxes({}, { idempotencyKey: 'счёт' }),
      client.download('//elsewhere.example/mail/INBOX/1'),
    ];
    expect(await Promise.all(failures.map((each) => each.catch((error) => error)))).toMatchObject([
      { name: 'LemonadeError', code: 'uidvalidity_changed', status: 409, problem: { uidValidity: expect.any(Number) } },
      ...Array(6).fill({ code: 'invalid_request' }),
    ]);
    const { token } = client;
    await client.logOut();
    const upload = create({ url: gateway.url, token }).appendMessage(
      { mailbox: 'INBOX', body: 'A: b' },
      { onUploadProgress() {} },
    );
    await expect(upload).rejects.toMatchObject({ code: 'session_ended' });
  });

  it('tells a portal, a cut, silence and an abort apart', async () => {
    const { port } = await listenForTest(
      createServer(({ url, socket }, response) => {
        if (url === '/session' || url?.endsWith('/html'))
          response.setHeader('content-type', 'text/html').end('<h1>Buy Wi-Fi</h1>');
        if (url === '/healthz') socket.destroy();
      }),
    );
    const [url, cancel] = [`http://127.0.0.1:${port}`, new AbortController()];
    const client = create({ url });
    const failures = [
      client.getSession(),
      client.getMessageHtml({ mailbox: 'INBOX', uid: 1 }),
      client.checkHealth(),
      create({ url, timeout: 200 }).listMailboxes(),
      client.listMailboxes({}, { signal: cancel.signal }),
    ];
    const caught = Promise.all(
      failures.map((each) => each.catch((error) => (error.name === 'AbortError' ? error.name : error.code))),
    );
    cancel.abort();
    expect(await caught).toEqual(['unexpected_answer', 'unexpected_answer', 'network_error', 'timeout', 'AbortError']);
  });

  it('keeps a mirror up to date, and begins again when its state has expired', async () => {
    const { client, direct } = await setUp(numbered(3));
    const first = await client.sync('INBOX');
    await expungeFirst(direct);
    await direct.command('a UID STORE 3 +FLAGS \\Seen');
    await deliver(direct, numbered(1));
    const { messages, added, changed, removed } = await client.sync('INBOX', JSON.parse(JSON.stringify(first)));
    expect([added, changed, removed].map((each) => each.map(({ uid }) => uid))).toEqual([[4], [3], [1]]);
    expect(messages).toEqual((await client.listMessages({ mailbox: 'INBOX' })).messages);

    const create = () => client.createMailbox({ body: { name: 'Box' } });
    await create();
    await deliver(direct, numbered(2), 'Box');
    const old = await client.sync('Box');
    await client.deleteMailbox({ mailbox: 'Box', force: true });
    await create();
    await deliver(direct, [message('New')], 'Box');
    expect(await client.sync('Box', old)).toMatchObject({ messages: [{ subject: 'New' }], removed: { length: 2 } });
  });

  it('hears each event once, across a time without a link, until the session ends', async () => {
    const link = await startFrailLink(gateway.url);
    const { client, direct } = await setUp([], { url: link.url });
    const states: boolean[] = [];
    const events = client.events({}, { onConnection: (isLive) => states.push(isLive) });
    const next = async () => ((await events.next()).value as any).message?.subject;
    await next();
    await deliver(direct, [message('Grüße')]);
    expect(await next()).toBe('Grüße');
    link.refuse(/^/);
    const missed = next();
    await deliver(direct, [message('In the gap')]);
    await expect.poll(() => states).toEqual([true, false]);
    link.refuse();
    expect([await missed, states]).toEqual(['In the gap', [true, false, true]]);
    const ended = next().catch(({ code }) => code);
    await gateway.request('DELETE', '/session', { cookie: client.token });
    expect(await ended).toBe('session_ended');
  });

  it('moves a large message both ways, and tells how far it has come', async () => {
    const { client } = await setUp();
    const [body, loaded] = [largeMessage(3), [] as number[]];
    await client.appendMessage({ mailbox: 'INBOX', body });
    const chunks = await all(
      client.stream('/mail/INBOX/1', { onDownloadProgress: (count, total) => loaded.push(count / (total ?? 0)) }),
    );
    expect([hashOf(...chunks), loaded.at(-1), loaded.length]).toEqual([sha256(body), 1, chunks.length]);
  });
});

it('tells the progress of an upload in Node, which has no XMLHttpRequest', async () => {
  const client = createClient(gateway.url);
  await client.logIn({ user: (await accountWith()).user, password: 'secret' });
  const [body, loaded] = [largeMessage(1), [] as number[]];
  await client.appendMessage({ mailbox: 'INBOX', body }, { onUploadProgress: (count) => loaded.push(count) });
  expect([loaded.length > 10, loaded.at(-1)]).toEqual([true, body.length]);
});

it.each(['/', '/lemonade', '/lemonade/smtp/ws/', ' \n'])('takes the URL with %j after it', async (end) => {
  expect(await createClient(gateway.url.toUpperCase() + end).checkHealth()).toEqual({ status: 'ok' });
});

it.each(['mail.example.com', 'imaps://mail.example.com', ''])('refuses the URL %j', (url) => {
  expect(() => createClient(url)).toThrow('such as https://');
});

it('prints what the example in docs/client.md says', async () => {
  const { url } = await startNode({ demo: true, imap: '', ca: '' });
  const [, example, promised] =
    /^```js\n(.*?)^```.*?^```\n(.*?)^```/ms.exec(readFileSync(join(ROOT, 'docs/client.md'), 'utf8')) ?? [];
  const input = example.replace('http://127.0.0.1:8143', url);
  const { stdout, stderr } = await runProgram(process.execPath, ['--input-type=module'], { input, cwd: ROOT });
  expect([stdout + stderr, example.trimEnd().split('\n').length]).toEqual([promised, 10]);
});
