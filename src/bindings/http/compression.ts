import type { IncomingMessage } from 'node:http';
import type { Transform } from 'node:stream';
import { constants, createBrotliCompress, createGzip } from 'node:zlib';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { readWhole } from '../../common/streams.js';
import { KiB } from '../../common/units.js';
import { negotiate } from './media-types.js';
import { varyBy } from './vary.js';

// Below this size, the compression overhead cancels the saving.
const WORTH_COMPRESSING = 256;
const CHUNK_SIZE = 32 * KiB;

// Both flush after every write, so that no line is held back, and are set for speed and little memory.
export const COMPRESSORS = {
  gzip: () => createGzip({ level: 3, flush: constants.Z_SYNC_FLUSH, chunkSize: CHUNK_SIZE }),
  br: () =>
    createBrotliCompress({
      flush: constants.BROTLI_OPERATION_FLUSH,
      chunkSize: CHUNK_SIZE,
      params: { [constants.BROTLI_PARAM_QUALITY]: 3, [constants.BROTLI_PARAM_LGWIN]: 17 },
    }),
};

export type Coding = keyof typeof COMPRESSORS;

const hiddenCodings = new WeakMap<IncomingMessage, string>();

/** Keeps a host application's compression off the gateway's answers, since it cannot tell which hold a token or a range. */
export function hideAcceptedCodings({ raw }: FastifyRequest): void {
  const header = raw.headers['accept-encoding'];
  // A request for a long mailbox name is routed twice.
  if (header === undefined || hiddenCodings.has(raw)) return;
  hiddenCodings.set(raw, header);
  raw.headers['accept-encoding'] = 'identity';
}

/** The Accept-Encoding that the client sent. */
export const acceptedCodings = ({ raw }: FastifyRequest): string =>
  hiddenCodings.get(raw) ?? raw.headers['accept-encoding'] ?? 'identity';

/** The compressor that the client asks for, if any. It sets the headers to match. */
export function compressorFor(reply: FastifyReply): Transform | undefined {
  const coding = negotiate(acceptedCodings(reply.request), ['gzip', 'br', 'identity']);
  varyBy(reply, 'Accept-Encoding');
  if (coding === undefined || coding === 'identity') return undefined;
  reply.header('content-encoding', coding);
  return COMPRESSORS[coding]();
}

export async function compressWhole(reply: FastifyReply, body: Buffer): Promise<Buffer> {
  const compressor = body.length >= WORTH_COMPRESSING ? compressorFor(reply) : undefined;
  return compressor ? readWhole(compressor.end(body)) : body;
}
