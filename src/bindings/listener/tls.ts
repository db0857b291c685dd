import { createPrivateKey, X509Certificate } from 'node:crypto';
import { unwatchFile, watchFile } from 'node:fs';
import type { Http2SecureServer } from 'node:http2';
import { createSecureContext } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { messageOf } from '../../common/errors.js';
import { MiB, SECOND } from '../../common/units.js';
import { ConfigError } from '../../config/schema.js';
import type { ServeSettings } from '../../config/settings.js';
import { pemFile } from '../../config/values.js';
import { MAX_WRITE_BYTES } from '../http/http2-memory.js';
import { Http1Request } from './http1.js';
import { Http2Request, Http2Response } from './http2.js';

const MIN_VERSION = 'TLSv1.2';
const CHECK_INTERVAL = 2 * SECOND;
const ONE_YEAR = 'max-age=31536000';
// With HTTP/2's default 64 KiB window, an upload would wait one round trip for every 64 KiB.
const UPLOAD_WINDOW = MiB;
const MAX_STREAMS = 128;
// In MB. Room for one write on every stream, and for headers, frames and the leak of reset streams.
const MAX_SESSION_MEMORY = (MAX_STREAMS * MAX_WRITE_BYTES) / MiB + 16;

function checkPair(cert: string, key: string): void {
  createSecureContext({ cert, key });
  // OpenSSL accepts a key of another type than the certificate's, and then fails every handshake.
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) throw new Error('the key is of another type');
}

/** For Fastify: plain HTTP, or HTTPS with HTTP/2 and HTTP/1.1 on one port. */
export function listenerOptions({ tlsCert, tlsKey }: ServeSettings): object {
  if (!tlsCert && !tlsKey) return { http: { IncomingMessage: Http1Request } };
  if (!tlsCert || !tlsKey) throw new ConfigError('--tls-cert and --tls-key must be set together.');
  const [cert, key] = [tlsCert.text, tlsKey.text];
  try {
    checkPair(cert, key);
  } catch (error) {
    throw new ConfigError(`--tls-cert and --tls-key are not a matching certificate and key: ${messageOf(error)}`);
  }
  const classes = {
    Http1IncomingMessage: Http1Request,
    Http2ServerRequest: Http2Request,
    Http2ServerResponse: Http2Response,
  };
  const settings = { maxConcurrentStreams: MAX_STREAMS, initialWindowSize: UPLOAD_WINDOW / 4 };
  const http2 = { allowHTTP1: true, maxSessionMemory: MAX_SESSION_MEMORY, settings };
  return { http2: true, https: { cert, key, minVersion: MIN_VERSION, ...http2, ...classes } };
}

const reloaders = new WeakMap<FastifyInstance, () => void>();

/** Reads the certificate and key again. Open connections are not affected. */
export function reloadCertificate(app: FastifyInstance): void {
  const reload = reloaders.get(app);
  if (reload) reload();
  else app.log.info('There is no certificate to reload');
}

function reloadOnChange(app: FastifyInstance, server: Http2SecureServer, paths: string[]): void {
  function reload(): void {
    try {
      const [cert = '', key = ''] = paths.map((path) => pemFile.parse(path));
      checkPair(cert, key);
      server.setSecureContext({ cert, key, minVersion: MIN_VERSION });
      app.log.info('The certificate was reloaded');
    } catch (error) {
      app.log.warn({ reason: messageOf(error) }, 'The old certificate stays in use');
    }
  }
  reloaders.set(app, reload);
  // `watchFile` polls, so it follows the symlinks that certbot and Kubernetes replace.
  for (const path of paths) watchFile(path, { interval: CHECK_INTERVAL, persistent: false }, reload);
  app.addHook('onClose', async () => {
    for (const path of paths) unwatchFile(path, reload);
  });
}

/** Completes `listenerOptions`: HSTS, HTTP/2 settings and certificate reloading. */
export function addTls(app: FastifyInstance, { tlsCert, tlsKey, hsts }: ServeSettings): void {
  app.addHook('onRequest', (request, reply, done) => {
    if (hsts && request.protocol === 'https') reply.header('strict-transport-security', ONE_YEAR);
    done();
  });
  if (!tlsCert || !tlsKey) return;
  const server = app.server as unknown as Http2SecureServer;
  // Fastify sets these only without HTTP/2. Node's own time-out would cut a persistent tunnel.
  Object.assign(server, { requestTimeout: 0, keepAliveTimeout: app.initialConfig.keepAliveTimeout });
  server.on('session', (session) => session.setLocalWindowSize(UPLOAD_WINDOW));
  reloadOnChange(app, server, [tlsCert.path, tlsKey.path]);
}
