import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type OutgoingHttpHeaders } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import compress from '@fastify/compress';
import cors from '@fastify/cors';
import helmet from '@fastify/helmet';
import rateLimit from '@fastify/rate-limit';
import websocket from '@fastify/websocket';
import Fastify, { type FastifyInstance } from 'fastify';
import { onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import lemonadeGateway from '../../src/index.js';
import type { Certificate } from './certificates.js';
import { withDefaultUpstream } from './gateway.js';

export const PREFIX = '/apps/imap';
export const HOST_ORIGIN = 'https://host.example';

type Step = (app: FastifyInstance) => unknown;

/** Two ways for a host to echo WebSocket messages at /chat. */
export const CHATS: Record<string, Step> = {
  ws(app) {
    const server = new WebSocketServer({ server: app.server, path: '/chat' });
    server.on('connection', (socket) => socket.on('message', (bytes) => socket.send(bytes)));
  },
  async '@fastify/websocket'(app) {
    await app.register(websocket, { options: { maxPayload: 16 } });
    app.get('/chat', { websocket: true }, (socket) => socket.on('message', (bytes) => socket.send(bytes)));
  },
};

/** The plugins of a typical application. Its auth hook refuses a request with `X-Refuse`. */
export async function addTypicalPlugins(app: FastifyInstance) {
  await app.register(helmet);
  await app.register(cors, { origin: HOST_ORIGIN, allowedHeaders: ['x-host'] });
  await app.register(compress, { inflateIfDeflated: true, threshold: 1 });
  await app.register(rateLimit, { max: 1000 });
  app.addHook('preHandler', async ({ headers }, reply) => {
    if (headers['x-refuse']) return reply.code(403).send('The host refuses.');
  });
}

interface HostOptions {
  before?: Step;
  after?: Step;
  settings?: object;
  /** Serves HTTP/2 and HTTP/1.1 with this certificate. */
  tls?: Certificate;
  host?: string;
}

export async function startHost({ before, after, settings = {}, tls, host = '127.0.0.1' }: HostOptions = {}) {
  const https = tls && { cert: readFileSync(tls.certFile), key: readFileSync(tls.keyFile), allowHTTP1: true };
  const app = Fastify({ forceCloseConnections: true, ...(https && { http2: true, https }) } as object);
  onTestFinished(() => app.close());
  await before?.(app);
  await app.register(lemonadeGateway, { prefix: PREFIX, ...withDefaultUpstream(settings) } as any);
  await after?.(app);
  app.post('/echo', (request) => request.body);
  const root = await app.listen({ host, port: 0 });
  return { app, root, url: root + PREFIX };
}

export function http2Client(root: string, ca: string) {
  const session = connect(root, { ca }).on('error', () => {});
  onTestFinished(() => session.destroy());
  const begin = (method: string, path: string, headers: OutgoingHttpHeaders = {}, signal?: AbortSignal) =>
    session
      .request({ ':method': method, ':path': PREFIX + path, ...headers }, { endStream: false, signal })
      .on('error', () => {});
  async function send(method: string, path: string, headers?: OutgoingHttpHeaders, body?: string) {
    const stream = begin(method, path, headers).end(body);
    const [answer] = await once(stream, 'response');
    return { status: answer[':status'], headers: answer, bytes: await buffer(stream) };
  }
  return { begin, send };
}
