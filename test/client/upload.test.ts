import { randomBytes } from 'node:crypto';
import { openAsBlob, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type Client, createClient, type Uploaded } from '../../src/client/index.js';
import { RUNTIMES } from '../support/client.js';
import { startFrailLink } from '../support/frail-link.js';
import { sharedGateway, startGateway } from '../support/gateway.js';
import { newUser, sha256 } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { tempDirectory } from '../support/temp-directory.js';

// With room for one upload, a second shows whether the first was left behind.
const gateway = sharedGateway({ maxAccountUploads: 1 });
const BYTES = randomBytes(600_000);

async function setUp(options = {}, create = RUNTIMES.Node) {
  const client = create({ url: gateway.url, ...options });
  await client.logIn({ user: newUser(), password: 'secret' });
  return { client, direct: createClient({ url: gateway.url, token: client.token }) };
}

/** What a draft with this attachment holds. */
async function attached(client: Client, upload: Uploaded) {
  const { uid } = await client.createDraft({ body: { attachments: [upload] } });
  const [{ href, filename, type }] = (await client.getMessage({ mailbox: 'Drafts', uid })).attachments;
  return { filename, type, hash: sha256(Buffer.from(await client.download(href))) };
}

describe.each(Object.entries(RUNTIMES))('on %s', (_, create) => {
  it('uploads a File through a link that keeps being cut', async () => {
    const link = await startFrailLink(gateway.url);
    const { client, direct } = await setUp({ url: link.url }, create);
    const [loaded, reasons] = [[] as number[], [] as string[]];
    link.cutAtRandom(7, 400_000);
    const upload = await client.upload(new File([BYTES], 'Größe, 🍋.bin', { type: 'application/x-lemon' }), {
      onProgress: (count, total) => loaded.push(count / total),
      onRetry: ({ code }) => reasons.push(code),
    });
    const facts = { filename: 'Größe, 🍋.bin', type: 'application/x-lemon' };
    expect(upload).toEqual({ href: expect.stringMatching(/^\/uploads\//), ...facts });
    expect(await attached(direct, upload)).toEqual({ ...facts, hash: sha256(BYTES) });
    expect([link.cuts() > 1, reasons.includes('network_error'), loaded[0], loaded.at(-1)]).toEqual([true, true, 0, 1]);
  });

  it('uploads a view of bytes, an ArrayBuffer and nothing', async () => {
    const { client } = await setUp({}, create);
    for (const source of [BYTES.subarray(5, 50), new Uint8Array([1, 2]).buffer, new Uint8Array()]) {
      const upload = await client.upload(source, { filename: 'a.pdf' });
      const hash = sha256(Buffer.from(source as Uint8Array));
      expect(await attached(client, upload)).toEqual({ filename: 'a.pdf', type: 'application/pdf', hash });
      for (const _ of [1, 2]) await client.deleteUpload(upload.href);
    }
  });
});

it('creates one upload although the answer to the creation is lost', async () => {
  let losses = 1;
  const lossy: typeof fetch = async (url, options) => {
    const response = await fetch(url, options);
    if (`${url}`.endsWith('/uploads') && losses-- > 0) throw new Error('lost');
    return response;
  };
  const { client } = await setUp({ fetch: lossy });
  expect([(await attached(client, await client.upload(BYTES))).hash, losses]).toEqual([sha256(BYTES), -1]);
});

it('deletes an aborted upload, but keeps one whose href was taken, and resumes it', async () => {
  const { client } = await setUp();
  const abortedMidway = (more = {}) => {
    const cancel = new AbortController();
    const onProgress = (loaded: number) => loaded > 400_000 && cancel.abort();
    return expect(client.upload(BYTES, { ...more, signal: cancel.signal, onProgress })).rejects.toMatchObject({
      name: 'AbortError',
    });
  };
  await abortedMidway();
  await expect
    .poll(async () => client.deleteUpload((await client.upload(new Uint8Array())).href).then(() => 'room'))
    .toBe('room');

  let resume = '';
  await abortedMidway({ onCreated: (href: string) => (resume = href) });
  // Another file needs an upload of its own.
  await expect(client.upload(BYTES, { resume, filename: 'other' })).rejects.toMatchObject({
    code: 'too_many_requests',
  });
  const loaded: number[] = [];
  const upload = await client.upload(BYTES, { resume, onProgress: (count) => loaded.push(count) });
  expect([upload.href, loaded[0] >= 256 * 1024, (await attached(client, upload)).hash]).toEqual([
    resume,
    true,
    sha256(BYTES),
  ]);
});

it('starts again on another node when its own has gone', async () => {
  const shared = onRedis();
  const [first, second] = [await startGateway(shared), await startGateway(shared)];
  let patches = 0;
  const balanced: typeof fetch = async (url, options) => {
    if (options?.method === 'PATCH' && ++patches === 2) await first.close();
    return fetch(patches < 2 ? url : `${url}`.replace(first.url, second.url), options);
  };
  const { client } = await setUp({ url: first.url, fetch: balanced });
  const hrefs: string[] = [];
  const upload = await client.upload(BYTES, { onCreated: (href) => hrefs.push(href) });
  expect([new Set(hrefs).size, upload.href, (await attached(client, upload)).hash]).toEqual([
    2,
    hrefs[1],
    sha256(BYTES),
  ]);
});

it('gives up on a gateway that loses every upload', async () => {
  let [href, creations] = ['', 0];
  const losing: typeof fetch = async (url, options) => {
    if (options?.method === 'PATCH') await direct.deleteUpload(href);
    return fetch(url, options);
  };
  const { client, direct } = await setUp({ fetch: losing });
  const upload = client.upload(BYTES.subarray(0, 9), {
    onCreated: (given) => ([href, creations] = [given, creations + 1]),
  });
  expect([await upload.catch(({ code }) => code), creations]).toEqual(['upload_not_found', 4]);
});

it('names the cause for a changed file, a wrong argument and an ended session', async () => {
  const { client, direct } = await setUp();
  const directory = tempDirectory('upload');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const path = join(directory, 'note.txt');
  writeFileSync(path, 'first');
  const file = await openAsBlob(path);
  writeFileSync(path, 'saved again');
  const codeOf = (...given: Parameters<Client['upload']>) => client.upload(...given).catch(({ code }) => code);
  const codes = [await codeOf(file), await codeOf('text' as any), await codeOf(BYTES, { resume: '/session' })];
  await direct.logOut();
  codes.push(await codeOf(BYTES, { resume: '/uploads/x' }));
  expect(codes).toEqual(['file_unreadable', 'invalid_request', 'invalid_request', 'session_ended']);
});
