// A webhook receiver and a push service, on loopback. The push service follows the RFCs with node:crypto alone, so it
// shares no code with the sender.
import assert from 'node:assert/strict';
import { createDecipheriv, createECDH, createPublicKey, hkdfSync, randomBytes, verify } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';

export interface Call {
  path: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** Gives a status, or nothing if it answers by itself or not at all. */
export type Respond = (call: Call, response: ServerResponse) => number | undefined | Promise<number | undefined>;

type Tls = { cert: string; key: string };

async function listen(respond: Respond, tls?: Tls) {
  async function handle(request: IncomingMessage, response: ServerResponse) {
    const body = await buffer(request).catch(() => undefined);
    const status = body && (await respond({ path: request.url ?? '', headers: request.headers, body }, response));
    if (status) response.writeHead(status).end();
  }
  const server = tls ? createSecureServer(tls, handle) : createServer(handle);
  const sockets = { open: new Set<Socket>(), accepted: 0 };
  server.on('connection', (socket: Socket) => {
    sockets.accepted++;
    sockets.open.add(socket.once('close', () => sockets.open.delete(socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  function close() {
    server.close();
    for (const socket of sockets.open) socket.destroy();
  }
  return { origin: `${tls ? 'https' : 'http'}://127.0.0.1:${port}`, port, sockets, close };
}

/** Records every call. Assign `respond` for other answers than 204. The caller closes it. */
export async function startWebhookReceiver(tls?: Tls) {
  const calls: Call[] = [];
  const state = { respond: (() => 204) as Respond };
  const listener = await listen((call, response) => {
    calls.push(call);
    return state.respond(call, response);
  }, tls);
  return Object.assign(state, listener, {
    url: `${listener.origin}/hooks/secret-path`,
    calls,
    /** The id and payload of each call. Throws if a signature is wrong. */
    verified: (secret: string) =>
      calls.map(({ headers, body }) => ({
        id: headers['webhook-id'] as string,
        ...(new Webhook(secret).verify(body, headers as Record<string, string>) as any),
      })),
  });
}

/** RFC 8292 §2, §3 and §4.2. Gives the token's claims. */
function checkVapid(authorization: string, serverKey: string, origin: string) {
  const [, header, claims, signature, k] =
    /^vapid t=([\w-]+)\.([\w-]+)\.([\w-]+), ?k=([\w-]+)$/.exec(authorization) ?? [];
  assert.equal(k, serverKey);
  const point = Buffer.from(k, 'base64url');
  const [x, y] = [point.toString('base64url', 1, 33), point.toString('base64url', 33)];
  const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
  const signed = Buffer.from(`${header}.${claims}`);
  assert(verify('sha256', signed, { key, dsaEncoding: 'ieee-p1363' }, Buffer.from(signature, 'base64url')));
  const [{ alg }, { aud, exp, sub }] = [header, claims].map((part) => JSON.parse(`${Buffer.from(part, 'base64url')}`));
  assert.deepEqual([alg, aud], ['ES256', origin]);
  assert(exp > Date.now() / 1000 && exp <= Date.now() / 1000 + 86_400);
  assert.match(sub, /^(?:mailto|https):/);
  return { aud, exp, sub };
}

/** RFC 8291 §3.4 and §4: one record of aes128gcm (RFC 8188 §2). */
function decrypt(body: Buffer, pair: ReturnType<typeof createECDH>, auth: Buffer): Buffer {
  const [salt, senderKey, record] = [body.subarray(0, 16), body.subarray(21, 86), body.subarray(86)];
  assert(body[20] === 65 && body.readUInt32BE(16) > record.length);
  const derive = (...args: [Buffer, Buffer, Buffer | string, number]) => Buffer.from(hkdfSync('sha256', ...args));
  const info = Buffer.concat([Buffer.from('WebPush: info\0'), pair.getPublicKey(), senderKey]);
  const material = derive(pair.computeSecret(senderKey), auth, info, 32);
  const decipher = createDecipheriv(
    'aes-128-gcm',
    derive(material, salt, 'Content-Encoding: aes128gcm\0', 16),
    derive(material, salt, 'Content-Encoding: nonce\0', 12),
  ).setAuthTag(record.subarray(-16));
  const padded = Buffer.concat([decipher.update(record.subarray(0, -16)), decipher.final()]);
  const end = padded.findLastIndex((byte) => byte !== 0);
  assert.equal(padded[end], 2);
  return padded.subarray(0, end);
}

/** A push service together with its browsers. The caller closes it. */
export async function startPushService(tls?: Tls) {
  const devices = new Map<string, (call: Call) => number>();
  const listener = await listen((call) => devices.get(call.path)?.(call) ?? 404, tls);

  /** As `pushManager.subscribe` does. */
  function subscribe(applicationServerKey: string) {
    const [path, pair, auth] = [`/push/${randomBytes(12).toString('hex')}`, createECDH('prime256v1'), randomBytes(16)];
    const keys = { p256dh: pair.generateKeys('base64url'), auth: auth.toString('base64url') };
    const messages: { payload: any; size: number; ttl: number; contact: string }[] = [];
    devices.set(path, ({ headers, body }) => {
      let status = 403;
      try {
        const { sub } = checkVapid(headers.authorization ?? '', applicationServerKey, listener.origin);
        status = body.length > 4096 ? 413 : 400;
        assert(body.length <= 4096 && /^\d+$/.test(`${headers.ttl}`) && headers['content-encoding'] === 'aes128gcm');
        const payload = JSON.parse(`${decrypt(body, pair, auth)}`);
        messages.push({ payload, size: body.length, ttl: Number(headers.ttl), contact: sub });
        return 201;
      } catch {
        return status;
      }
    });
    return {
      subscription: { endpoint: listener.origin + path, expirationTime: null, keys },
      messages,
      unsubscribe: () => void devices.delete(path),
    };
  }
  return { ...listener, subscribe };
}
