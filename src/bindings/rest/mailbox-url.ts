import type { IncomingMessage } from 'node:http';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { contextOf } from '../account/authentication.js';
import { checkMailboxName, nameInSegment } from '../account/mailbox-names.js';
import { handleNotFound } from '../http/error-handler.js';
import { mountPath } from '../http/mount-path.js';

const longSegments = new WeakMap<IncomingMessage, string>();

export type MailboxRequest = FastifyRequest<{
  Params: { mailbox: string };
  Querystring: { uidvalidity?: number; by?: string };
}>;

export function mailboxOf(request: MailboxRequest, numbers?: 'accepted'): MailboxRef {
  const name = checkMailboxName(nameInSegment(longSegments.get(request.raw) ?? request.params.mailbox));
  const { uidvalidity: uidValidity, by } = request.query;
  return { context: contextOf(request), name, uidValidity, numbers: by ? 'given' : numbers };
}

/**
 * Fastify's router does not match a parameter of more than 100 characters, and a plugin cannot change that. Such a
 * request falls through to here, and is routed again with a short stand-in for the name.
 */
export function routeLongMailboxNames(app: FastifyInstance): void {
  const { routerOptions, maxParamLength = 100 } = app.initialConfig;
  const maxLength = routerOptions?.maxParamLength ?? maxParamLength;
  app.route({
    method: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
    url: '/mail/*',
    schema: { hide: true },
    handler(request, reply) {
      const start = `${mountPath(request)}/mail/`;
      const [segment = ''] = request.url.slice(start.length).split(/[/?]/, 1);
      if (segment.length <= maxLength || !request.url.startsWith(start)) return handleNotFound(request, reply);
      longSegments.set(request.raw, decodeURIComponent(segment));
      request.raw.url = `${start}-${request.url.slice(start.length + segment.length)}`;
      reply.hijack();
      app.routing(request.raw, reply.raw);
      return reply;
    },
  });
}
