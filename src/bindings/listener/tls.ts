import { readFileSync, unwatchFile, watchFile } from 'node:fs';
import type { Http2SecureServer } from 'node:http2';
import { createSecureContext } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { messageOf } from '../../common/errors.js';
import { MiB, SECOND } from '../../common/units.js';
import { ConfigError } from '../../config/schema.js';
import type { ServeSettings } from '../../config/settings.js';
import { Http1Request } from './http1.js';
import { Http2Request, Http2Response } from './http2.js';

const MIN_VERSION = 'TLSv1.2';
const CHECK_INTERVAL = 2 * SECOND;
const ONE_YEAR = 'max-age=31536000';
// With HTTP/2's default 64 KiB window, an upload would wait one round trip for every 64 KiB.
const UPLOAD_WINDOW = MiB;

/** For Fastify: plain HTTP, or HTTPS with HTTP/2 and HTTP/1.1 on one port. */
export function listenerOptions({ tlsCert, tlsKey }: ServeSettings): object {
  if (!tlsCert && !tlsKey) return { http: { IncomingMessage: Http1Request } };
  if (!tlsCert || !tlsKey) throw new ConfigError('--tls-cert and --tls-key must be set together.');
  const [cert, key] = [tlsCert.text, tlsKey.text];
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new ConfigError(`--tls-cert and --tls-key are not a matching certificate and key: ${messageOf(error)}`);
  }
  const classes = {
    Http1IncomingMessage: Http1Request,
    Http2ServerRequest: Http2Request,
    Http2ServerResponse: Http2Response,
  };
  const settings = { maxConcurrentStreams: 128, initialWindowSize: UPLOAD_WINDOW / 4 };
  return { http2: true, https: { cert, key, minVersion: MIN_VERSION, allowHTTP1: true, settings, ...classes } };
}

function reloadOnChange(app: FastifyInstance, server: Http2SecureServer, paths: string[]): void {
  function reload(): void {
    try {
      const [cert, key] = paths.map((path) => readFileSync(path, 'utf8').replace(/^\uFEFF/, ''));
      if (!cert || !key) throw new Error('a file is empty');
      createSecureContext({ cert, key });
      server.setSecureContext({ cert, key, minVersion: MIN_VERSION });
      app.log.info('The certificate was reloaded');
    } catch (error) {
      app.log.warn({ reason: messageOf(error) }, 'The old certificate stays in use');
    }
  }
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
