import { finished, Readable, type Transform } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { BufferShare } from '../../common/allowance.js';
import { readWhole } from '../../common/streams.js';
import { KiB } from '../../common/units.js';
import { acceptedCodings, COMPRESSORS, type Coding, hideAcceptedCodings } from './compression.js';
import { negotiate } from './media-types.js';
import { mountPath } from './mount-path.js';
import { abortAfterLastByte } from './streamed-answer.js';
import { varyBy } from './vary.js';

// A compressed answer's size can betray a secret in it (RFC 9110 §17.6). So only reads of these routes are compressed,
// and any other route is safe by default. Never add one whose answer can hold a token, a ticket or a secret.
const ROUTES = /^\/(?:mail|messages|threads|changes|drafts|dav|docs|openapi\.json)(?:\/|$)/;
const METHODS = ['GET', 'HEAD', 'PROPFIND', 'SEARCH'];
const TYPES = /^(?:text\/(?!event-stream)|application\/(?:json|x-ndjson|xml|mbox|javascript|vnd\.lemonade)(?:;|$))/;

// A smaller answer fits in one packet anyway.
const MIN_BYTES = KiB;
// A compressor's window, tables and stream buffers.
const MEMORY: Record<Coding, number> = { br: 1024 * KiB, gzip: 384 * KiB };
// `fetch` discards what it has not yet decompressed when a response is aborted.
const DECODING_GRACE_MS = 100;

const compressors = new WeakMap<FastifyReply, Transform>();

function isCompressible(request: FastifyRequest, reply: FastifyReply): boolean {
  if (!METHODS.includes(request.method)) return false;
  if (!ROUTES.test(request.routeOptions.url?.slice(mountPath(request).length) ?? '')) return false;
  // Clients resume such content by offset, and offsets and Content-Length would count the compressed bytes.
  if (reply.hasHeader('accept-ranges') || reply.hasHeader('content-encoding')) return false;
  const status = reply.statusCode;
  return status === 304 || ((status === 200 || status === 207) && TYPES.test(`${reply.getHeader('content-type')}`));
}

/** A strong ETag stands for exact bytes (RFC 9110 §8.8.3.3). `matchesEtag` takes both forms for the same. */
function weakEtagOf(reply: FastifyReply): string | undefined {
  const etag = reply.getHeader('etag');
  return typeof etag === 'string' ? etag.replace(/^"/, 'W/"') : undefined;
}

function setCodingHeaders(reply: FastifyReply, coding: Coding): void {
  const etag = weakEtagOf(reply);
  reply.removeHeader('content-length').headers({ 'content-encoding': coding, ...(etag && { etag }) });
}

/** Undefined if there is no memory for one. It ends with the response at the latest. */
function openCompressor({ raw }: FastifyReply, coding: Coding, buffers: BufferShare): Transform | undefined {
  const allowance = buffers.inMemory();
  if (raw.destroyed || !allowance.tryResize(MEMORY[coding])) return undefined;
  const compressor = COMPRESSORS[coding]().once('close', () => allowance.resize(0));
  raw.once('close', () => compressor.destroy());
  return compressor;
}

/** Unlike `pipeline`, this leaves the source free to be piped again by `abortAfterEnd`. */
function compressStream(source: Readable, compressor: Transform): Transform {
  finished(source, { writable: false }, (error) => error && compressor.destroy(error));
  return source.pipe(compressor.once('close', () => source.destroy()));
}

/** Sends the rest of `body`, which the reply is streaming, and then aborts the response so that the client sees a failure. */
export function abortAfterEnd(reply: FastifyReply, body: Readable): void {
  const [compressor, abort] = [compressors.get(reply), () => abortAfterLastByte(reply.raw)];
  const divert = (from: Readable, to: NodeJS.WritableStream, onEnd: () => void) =>
    void from.once('end', onEnd).unpipe().pipe(to, { end: false });
  if (compressor) {
    // The compressed data gets no trailer, which would say that it is complete.
    divert(body, compressor, () => compressor.write('', () => compressor.push(null)));
    divert(compressor, reply.raw, () => setTimeout(() => reply.raw.destroyed || abort(), DECODING_GRACE_MS));
  } else divert(body, reply.raw, abort);
}

/** Compresses the answers that hold mail as text, where the client asks for it and `buffersOf` has room. */
export function compressAnswers(app: FastifyInstance, buffersOf: (request: FastifyRequest) => BufferShare): void {
  app.addHook('onRequest', (request, _reply, done) => {
    hideAcceptedCodings(request);
    done();
  });

  app.addHook('onSend', (request, reply, payload, done) => {
    if (!isCompressible(request, reply)) return done();
    varyBy(reply, 'Accept-Encoding');
    if (reply.statusCode === 304) {
      // A cache looks for the ETag in the form that it has stored.
      const etag = weakEtagOf(reply);
      if (etag && request.headers['if-none-match']?.includes(etag)) reply.header('etag', etag);
      return done();
    }
    const coding = negotiate(acceptedCodings(request), ['br', 'gzip', 'identity']);
    if (coding === undefined || coding === 'identity') return done();
    const isStream = payload instanceof Readable;
    if (isStream && request.method === 'HEAD') {
      setCodingHeaders(reply, coding);
      return done();
    }
    const isLarge =
      (typeof payload === 'string' || Buffer.isBuffer(payload)) && Buffer.byteLength(payload) >= MIN_BYTES;
    const compressor = isStream || isLarge ? openCompressor(reply, coding, buffersOf(request)) : undefined;
    if (!compressor) return done();
    if (isStream) {
      setCodingHeaders(reply, coding);
      compressors.set(reply, compressor);
      return done(null, compressStream(payload, compressor));
    }
    readWhole(compressor.end(payload)).then(
      (bytes) => {
        setCodingHeaders(reply, coding);
        done(null, bytes);
      },
      // The client has gone, or else gets the answer as it is.
      () => done(),
    );
  });
}
