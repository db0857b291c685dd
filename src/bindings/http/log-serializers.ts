import type { FastifyRequest } from 'fastify';

/** The log gets a request's route and never its URL, which may hold a token, a mailbox's name or a search. */
export const LOG_SERIALIZERS = {
  req: (request: FastifyRequest) => ({
    method: request.method,
    route: request.routeOptions?.url,
    remoteAddress: request.ip,
  }),
  // Fastify logs errors by itself, and they may quote the mail server or hold a malformed request's bytes.
  err: (error: Error & { code?: string }) => ({ type: error.name, message: error.code ?? 'failed', stack: '' }),
};
