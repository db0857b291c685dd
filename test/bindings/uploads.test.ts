import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect, createServer } from 'node:net';
import { Upload } from 'tus-js-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { identityOf } from '../../src/accounts/identity.js';
import { readWhole } from '../../src/common/streams.js';
import { openGateway } from '../../src/gateway.js';
import { sharedAuthority } from '../support/certificates.js';
import { startWorkers } from '../support/cluster.js';
import { PASSWORD } from '../support/dovecot.js';
import {
  clientOf,
  type GatewayOptions,
  settingsOf,
  startGateway,
  type TestGateway,
  upstreamOf,
} from '../support/gateway.js';
import { answerTo, basic, beginRequest } from '../support/http.js';
import { newUser, sha256 } from '../support/mail.js';
import { onRedis, startNode } from '../support/nodes.js';
import { sharedSubmission } from '../support/submission.js';
import { listenForTest } from '../support/tcp.js';

const site = sharedSubmission();
const authority = sharedAuthority();
const TUS = { 'tus-resumable': '1.0.0' };
const BYTES = { 'content-type': 'application/offset+octet-stream' };
const MB = 1_000_000;

const base64 = (text: string) => Buffer.from(text).toString('base64');
const start = (options: GatewayOptions = {}) => startGateway({ ...site.options, ...options });
const newAddress = () => `${newUser()}@example.com`;

function clientFor(gateway: Pick<TestGateway, 'url' | 'request'>, user: string, login?: object) {
  const own = { ...TUS, ...(login ?? { authorization: basic(user, PASSWORD) }) };
  const call = (method: string, path: string, headers = {}, body?: Buffer | string | object) =>
    gateway.request(method, path, { headers: { ...own, ...headers }, body });
  const create = (length: number, headers = {}, body?: Buffer | string) =>
    call('POST', '/uploads', { 'upload-length': length, ...(body && BYTES), ...headers }, body);
  return {
    call,
    create,
    patch: (href: string, offset: number, body: Buffer | string) =>
      call('PATCH', href, { ...BYTES, 'upload-offset': offset }, body),
    /** A request whose body never ends. */
    stall(method: string, path: string, headers: object, first: Buffer) {
      const request = beginRequest(method, gateway.url + path, { headers: { ...own, ...BYTES, ...headers } });
      onTestFinished(() => void request.destroy());
      request.write(first);
      return request;
    },
    send: (attachments: unknown[], headers = {}) =>
      call('POST', '/outbox?copy=false', headers, { to: 'you@example.com', attachments }),
  };
}

/** The name, type and hash of each attachment in the mail that arrived from `user`. */
const arrived = (user: string) =>
  site.sink.from(user).flatMap(({ bytes }) =>
    bytes
      .toString('latin1')
      .split('\r\n--')
      .filter((part) => part.includes('Content-Disposition: attachment'))
      .map((part) => [
        /filename="?([^"\r]*)/.exec(part)?.[1],
        /Content-Type: ([^;\r]*)/.exec(part)?.[1],
        sha256(Buffer.from(part.slice(part.indexOf('\r\n\r\n')), 'base64')),
      ]),
  );

function byTusClient(url: string, user: string, file: Buffer, options: object = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const upload = new Upload(file, {
      endpoint: `${url}/uploads`,
      headers: { authorization: basic(user, PASSWORD), 'idempotency-key': 'k' },
      metadata: { filename: 'film.bin', filetype: 'video/mp4' },
      retryDelays: [0, 0, 0, 0],
      onSuccess: () => resolve(upload.url as string),
      onError: reject,
      ...options,
    });
    upload.start();
  });
}

/** What this process has in temporary files. */
const temporaryFiles = () =>
  readdirSync('/proc/self/fd').flatMap((name) => {
    try {
      const path = `/proc/self/fd/${name}`;
      return /lemonade-\w{24} \(deleted\)$/.test(readlinkSync(path)) ? [readFileSync(path)] : [];
    } catch {
      // It was closed meanwhile.
      return [];
    }
  });
const filesOfSize = (size: number) => temporaryFiles().filter(({ length }) => length === size);

describe('tus-js-client', () => {
  it('sends 25 MB through a link that is cut every 4 MB, and repeats little', async () => {
    const [gateway, user, file] = [await start(), newAddress(), randomBytes(25 * MB)];
    let [moved, cuts] = [0, 0];
    const link = createServer((near) => {
      const far = connect(Number(new URL(gateway.url).port), '127.0.0.1').on('error', () => near.destroy());
      near.on('close', () => far.end()).pipe(far);
      near.on('data', ({ length }) => {
        moved += length;
        if (moved < (cuts + 1) * 4 * MB) return;
        cuts++;
        near.destroy();
      });
      far.pipe(near);
    });
    const href = await byTusClient(`http://127.0.0.1:${(await listenForTest(link)).port}`, user, file);
    expect([cuts >= 6, moved < 1.3 * file.length]).toEqual([true, true]);
    expect((await clientFor(gateway, user).send([{ href }])).status).toBe(201);
    expect(arrived(user)).toEqual([['film.bin', 'video/mp4', sha256(file)]]);
  });

  it('starts again when the node of its upload is killed', async () => {
    const options = { ...site.options, ...onRedis(), leaseTimeout: '1s' };
    const [doomed, other] = await Promise.all([startNode(options), start(options)]);
    const [user, file] = [newAddress(), randomBytes(300_000)];
    const metadata = `filename ${base64('film.bin')},filetype ${base64('video/mp4')}`;
    const created = await clientFor(doomed, user).create(file.length, {
      'idempotency-key': 'k',
      'upload-metadata': metadata,
    });
    const lost = created.json.href;
    let killed: Promise<unknown> | undefined;
    const href = await byTusClient(other.url, user, file, {
      uploadUrl: other.url + lost,
      chunkSize: 100_000,
      onChunkComplete: () => (killed ??= doomed.stop('SIGKILL')),
      onBeforeRequest: () => killed,
    });
    const client = clientFor(other, user);
    const answers = [await client.patch(lost, 0, 'a'), await client.call('HEAD', lost), await client.send([lost])];
    expect([href.endsWith(lost), ...answers.map(({ status }) => status)]).toEqual([false, 409, 404, 404]);
    await client.send([href]);
    expect(arrived(user)).toEqual([['film.bin', 'video/mp4', sha256(file)]]);
  });
});

describe('an upload', () => {
  it('is reached through each cluster worker of a host application', async () => {
    const workers = await startWorkers({ ...site.options, ...onRedis() } as object, 'plugin');
    onTestFinished(async () => void (await workers.stop()));
    const user = newAddress();
    // Each request has a new connection, and so goes to the other worker.
    const { create, patch, send } = clientFor(clientOf(workers.url), user);
    const { href } = (await create(2)).json;
    for (const offset of [0, 1]) await patch(href.replace('/imap', ''), offset, 'a');
    for (const filename of ['a.png', 'b.png']) await send([{ href, filename }]);
    expect(arrived(user)).toEqual(['a.png', 'b.png'].map((name) => [name, 'image/png', sha256(Buffer.from('aa'))]));
  });

  it('keeps what an HTTP/2 stream brought before its reset, through another node', async () => {
    const [options, user, { certFile, keyFile }] = [onRedis(), newAddress(), authority.issue()];
    const [one, other] = [await start(options), await start({ ...options, tlsCert: certFile, tlsKey: keyFile })];
    const { href } = (await clientFor(one, user).create(2000)).json;
    const session = connectHttp2(other.url, { ca: authority.cert });
    onTestFinished(() => void session.destroy());
    const common = { ':path': href, ...TUS, authorization: basic(user, PASSWORD) };
    const patch = (offset: number, signal?: AbortSignal) =>
      session.request({ ...common, ...BYTES, ':method': 'PATCH', 'upload-offset': offset }, { signal });
    const cancel = new AbortController();
    patch(0, cancel.signal)
      .on('error', () => {})
      .write(Buffer.alloc(1234));
    await expect.poll(() => filesOfSize(1234).length).toBe(1);
    cancel.abort();
    const [head] = await once(session.request({ ...common, ':method': 'HEAD' }), 'response');
    const [rest] = await once(patch(1234).end(Buffer.alloc(766)), 'response');
    expect([head['upload-offset'], rest[':status'], rest['upload-offset']]).toEqual(['1234', 204, '2000']);
  });

  it('blames no node for a forwarded PATCH that its client cuts', async () => {
    const [options, user] = [onRedis(), newAddress()];
    const [one, other] = [await start(options), await start(options)];
    const { href } = (await clientFor(one, user).create(MB)).json;
    const request = clientFor(other, user).stall('PATCH', href, { 'upload-offset': 0 }, Buffer.alloc(2345));
    await expect.poll(() => filesOfSize(2345).length).toBe(1);
    request.destroy();
    expect((await clientFor(other, user).call('HEAD', href)).headers['upload-offset']).toBe('2345');
    expect(other.log.join()).not.toContain('owner_unavailable');
  });

  it('follows tus, also for a page on another origin', async () => {
    const origin = 'https://app.example.com';
    const gateway = await start({ origins: origin, maxLiteral: 1000 });
    const { call, create, patch } = clientFor(gateway, newAddress());
    expect((await gateway.request('OPTIONS', '/uploads', { headers: { origin } })).headers).toMatchObject({
      'tus-extension': 'creation,creation-with-upload,expiration,termination',
      'tus-max-size': '1000',
      'access-control-expose-headers': expect.stringMatching(/Location.*Upload-Offset,Upload-Length/),
    });
    const { headers } = await create(6, { origin, 'upload-metadata': 'name YQ==,private' }, 'ab');
    const href = `${headers.location}`;
    const asked = {
      origin,
      'access-control-request-method': 'PATCH',
      'access-control-request-headers': 'upload-offset',
    };
    expect((await gateway.request('OPTIONS', href, { headers: asked })).headers).toMatchObject({
      'access-control-allow-origin': origin,
      'access-control-allow-headers': 'upload-offset',
    });

    const refused = [
      await gateway.request('POST', '/uploads', { headers: TUS }),
      await create(1, { 'tus-resumable': '0.2.2' }),
      await create(-1),
      await create(1001),
      await create(1, { 'upload-metadata': 'filename a.txt' }),
      await create(1, { 'content-type': 'text/plain' }, 'a'),
      await patch(href, 1, 'b'),
      await patch(href, 2, 'cdefg'),
      await call('PATCH', href, { 'upload-offset': 2 }, 'c'),
      await call('PATCH', href, BYTES, 'c'),
      await patch('/uploads/none', 0, 'a'),
      await call('GET', href),
    ];
    expect(refused.map(({ json, headers }) => `${json.status} ${headers['tus-resumable']}`)).toEqual(
      [401, 412, 400, 413, 400, 415, 409, 413, 415, 400, 404, 405].map((status) => `${status} 1.0.0`),
    );
    const overridden = await call(
      'POST',
      href,
      { ...BYTES, 'upload-offset': 2, 'x-http-method-override': 'PATCH' },
      'c',
    );
    const state = (await call('HEAD', href)).headers;
    expect([overridden.status, state]).toMatchObject([
      204,
      { 'upload-offset': '3', 'upload-length': '6', 'upload-metadata': 'name YQ==,private' },
    ]);
    expect((Date.parse(`${state['upload-expires']}`) - Date.now()) / 3_600_000).toBeCloseTo(24, 1);
    expect((await call('POST', '/uploads/', { 'upload-length': 0 })).status).toBe(201);
  });

  it('is continued, attached and deleted through another node, by its own account alone', async () => {
    const [options, user, file] = [onRedis(), newAddress(), randomBytes(200_003)];
    const [one, other] = [await start(options), await start(options)];
    const near = clientFor(one, user);
    const far = clientFor(other, user, { cookie: `JSESSIONID=${await one.logIn(user)}` });
    const keyed = { 'idempotency-key': 'u', 'upload-metadata': `filename ${base64('a.pdf')}` };
    const { href } = (await near.create(file.length, keyed)).json;

    const silent = answerTo(far.stall('PATCH', href, { 'upload-offset': 0 }, file.subarray(0, 70_001)));
    await expect.poll(() => filesOfSize(70_001).length).toBe(1);
    expect(filesOfSize(70_001)[0].includes(file.subarray(0, 16))).toBe(false);
    const unfinished = [await near.send([href]), await far.send([href])];
    expect(unfinished.map(({ json }) => json.code)).toEqual(['upload_unfinished', 'upload_unfinished']);
    const again = await far.create(file.length, keyed);
    expect([again.json.href, again.headers['upload-offset'], (await silent).status]).toEqual([href, '70001', 409]);
    expect((await far.patch(href, 70_001, file.subarray(70_001))).headers['upload-offset']).toBe('200003');

    for (const gateway of [one, other]) {
      const { call, patch, send } = clientFor(gateway, newAddress());
      const tries = [
        await call('HEAD', href),
        await patch(href, 0, 'a'),
        await call('DELETE', href),
        await send([href]),
      ];
      expect(tries.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
    }

    const form = `--b\r\nContent-Disposition: form-data; name=attachments\r\n\r\n${one.url}${href}\r\n--b--\r\n`;
    const draft = await far.call('POST', '/drafts', { 'content-type': 'multipart/form-data; boundary=b' }, form);
    const [saved] = (await far.call('GET', draft.json.href)).json.attachments;
    expect([saved.filename, sha256((await far.call('GET', saved.href)).bytes)]).toEqual(['a.pdf', sha256(file)]);

    const send = () => far.send([href, { href, filename: 'b', type: 'image/png' }], { 'idempotency-key': 's' });
    const first = await send();
    const deletes = [await far.call('DELETE', href, keyed), await far.call('DELETE', href, keyed)];
    expect([...deletes, await far.call('DELETE', href)].map(({ status }) => status)).toEqual([204, 204, 404]);
    expect([(await send()).json, (await far.send([href])).json.code]).toEqual([first.json, 'upload_not_found']);
    expect(arrived(user)).toEqual([
      ['a.pdf', 'application/pdf', sha256(file)],
      ['b', 'image/png', sha256(file)],
    ]);
    await expect.poll(() => filesOfSize(file.length)).toEqual([]);
  });

  it('counts against its account and its node until it is deleted, or its creation is cut', async () => {
    const limits = { maxUploads: 3, maxAccountUploads: 2, maxUploadBytes: 150, maxAccountUploadBytes: 100 };
    const gateway = await start(limits);
    const [ann, bob] = [clientFor(gateway, newAddress()), clientFor(gateway, newAddress())];
    const outcomes = [];
    const { href } = (await ann.create(90)).json;
    for (const [client, length] of [
      [ann, 11],
      [bob, 61],
      [ann, 0],
      [ann, 0],
      [bob, 1],
      [bob, 1],
    ] as const) {
      const { status, json } = await client.create(length);
      outcomes.push(json.limit ? `${status} ${json.limit}` : status);
    }
    expect(outcomes).toEqual([
      '429 max-account-upload-bytes',
      '503 max-upload-bytes',
      201,
      '429 max-account-uploads',
      201,
      '503 max-uploads',
    ]);
    await ann.call('DELETE', href);
    const cut = ann.stall('POST', '/uploads', { 'upload-length': 100 }, Buffer.alloc(37));
    await expect.poll(() => filesOfSize(37).length).toBe(1);
    cut.destroy();
    await expect.poll(async () => (await ann.create(100)).status).toBe(201);
  });

  it('expires, and ends a stalled PATCH then', async () => {
    const { create, stall, send } = clientFor(await start({ uploadTimeout: '200ms' }), newAddress());
    const { href } = (await create(10)).json;
    const stalled = await answerTo(stall('PATCH', href, { 'upload-offset': 0 }, Buffer.from('a')));
    expect([stalled.json.code, (await send([href])).json.code]).toEqual(['upload_not_found', 'upload_not_found']);
  });

  it('stays whole for a reader while it is removed', async () => {
    const gateway = await openGateway(settingsOf(upstreamOf()), console as any);
    onTestFinished(gateway.close);
    const [owner, file] = [identityOf({ id: 'x' } as any, { user: 'ann' } as any), randomBytes(150_001)];
    const upload = await gateway.uploads.create(owner, { length: file.length, metadata: '' });
    await upload.append(
      0,
      (async function* () {
        yield file;
      })(),
    );
    const content = upload.open();
    upload.remove();
    expect(() => gateway.uploads.find(owner, upload.id)).toThrow('Upload the file again');
    expect(sha256(await readWhole(content.bytes))).toBe(sha256(file));
    content.close();
    await expect.poll(() => filesOfSize(file.length)).toEqual([]);
  });
});
