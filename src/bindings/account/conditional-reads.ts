import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { matchesEtag } from './etag.js';

/** RFC 9110 §13.1.1. Only `*` matches an answer that has no ETag. */
function ifMatchFailure(reply: FastifyReply): GatewayError | undefined {
  const [wanted, etag] = [reply.request.headers['if-match'], reply.getHeader('etag')];
  if (wanted === undefined || (etag ? matchesEtag(wanted, `${etag}`) : wanted.trim() === '*')) return undefined;
  reply.header('cache-control', 'private, no-store').removeHeader('link');
  const cause = etag ? 'If-Match does not list the current ETag.' : 'This answer has no ETag, so If-Match cannot hold.';
  return new GatewayError('precondition_failed', cause);
}

/** For a route that should fail before it opens its content. The reply must have its ETag. */
export function checkIfMatch(reply: FastifyReply): void {
  const failure = ifMatchFailure(reply);
  if (failure) throw failure;
}

/** Evaluates If-Match for each GET and HEAD that would succeed. It comes before If-None-Match (RFC 9110 §13.2.2). */
export function checkIfMatchOfReads(app: FastifyInstance): void {
  app.addHook('onSend', ({ method }, reply, payload, done) => {
    const applies = (method === 'GET' || method === 'HEAD') && (reply.statusCode < 300 || reply.statusCode === 304);
    const failure = applies ? ifMatchFailure(reply) : undefined;
    if (!failure) return done();
    if (payload instanceof Readable) payload.destroy();
    done(failure);
  });
}

/** RFC 9110 §13.1.5: one strong ETag. A date never matches, as no answer has Last-Modified. Shells strip quotes. */
export const matchesIfRange = (header: string, etag: string): boolean => header === etag || `"${header}"` === etag;
