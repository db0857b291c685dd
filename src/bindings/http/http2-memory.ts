import type { Http2ServerResponse, Http2Session, ServerHttp2Stream } from 'node:http2';
import type { FastifyInstance } from 'fastify';
import { slicesOf } from '../../common/streams.js';
import { KiB, MiB } from '../../common/units.js';

// Node counts what a stream has handed to its session, and not yet sent, against `maxSessionMemory`. Above that, it
// resets every new stream of the connection.

/** The most that one stream hands to its session at a time. */
export const MAX_WRITE_BYTES = 256 * KiB;
// Well under Node's default `maxSessionMemory` of 10 MB, which a host application may have.
const MAX_LEAKED_BYTES = 4 * MiB;

const leaked = new WeakMap<Http2Session, number>();

/**
 * Node never subtracts the unsent bytes of a stream that is reset. Before they add up to the limit, GOAWAY moves the
 * client's new requests to another connection, and lets the running ones finish (RFC 9113 §6.8).
 */
function countLeak(session: Http2Session, bytes: number): void {
  const total = (leaked.get(session) ?? 0) + bytes;
  leaked.set(session, total);
  if (total > MAX_LEAKED_BYTES) session.close();
}

function sliceWrites(stream: ServerHttp2Stream): void {
  const { session, write, _writev } = stream;
  let written = 0;
  stream.write = (chunk: string | Buffer, ...rest: unknown[]): boolean => {
    const encoding = typeof rest[0] === 'string' ? (rest[0] as BufferEncoding) : undefined;
    const size = Buffer.byteLength(chunk, encoding);
    written += size;
    if (size <= MAX_WRITE_BYTES) return Reflect.apply(write, stream, [chunk, ...rest]);
    const slices = [...slicesOf(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk, MAX_WRITE_BYTES)];
    const last = slices.pop();
    for (const slice of slices) Reflect.apply(write, stream, [slice]);
    return Reflect.apply(write, stream, [last, ...rest]);
  };
  // With `_writev`, a Writable hands over all of its queue at once.
  Object.defineProperty(stream, '_writev', {
    get: () => (stream.writableLength > MAX_WRITE_BYTES ? undefined : _writev),
  });
  stream.once('close', () => {
    if (session && (stream.rstCode || stream.aborted)) countLeak(session, Math.min(written, MAX_WRITE_BYTES));
  });
}

const sliced = new WeakSet<ServerHttp2Stream>();

/** Keeps a large or cancelled answer from failing the other requests of its HTTP/2 connection. */
export function limitSessionMemory(app: FastifyInstance): void {
  app.addHook('onRequest', (request, reply, done) => {
    const { stream } = reply.raw as unknown as Http2ServerResponse;
    // A request with a long mailbox name is routed twice.
    if (request.raw.httpVersionMajor === 2 && !sliced.has(stream)) {
      sliced.add(stream);
      sliceWrites(stream);
    }
    done();
  });
}
