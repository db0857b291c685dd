import type { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';

/**
 * Sends a body that is made as it is read. If it fails, the response is aborted. The result is typed to fit any route,
 * since a route's schema describes the document and not the stream that carries it.
 */
export function sendStream(reply: FastifyReply, body: Readable): never {
  // For HEAD, Fastify would read the whole stream and discard it.
  if (reply.request.method === 'HEAD' || reply.raw.destroyed) body.destroy();
  return reply.send(body) as never;
}
