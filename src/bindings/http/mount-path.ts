import type { FastifyRequest } from 'fastify';

/** Where the gateway is mounted, without a trailing slash. */
export const mountPath = (request: FastifyRequest): string => request.server.prefix.replace(/\/$/, '');
