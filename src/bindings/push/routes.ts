import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Static } from 'typebox';
import type { Gateway } from '../../gateway.js';
import { formatIsoSeconds } from '../../mime/dates.js';
import { type Subscription, stateOf } from '../../push/subscription.js';
import type { Subscriber } from '../../push/subscriptions.js';
import { callerOf } from '../account/authentication.js';
import { writeOnce } from '../account/idempotency.js';
import { checkMailboxName } from '../account/mailbox-names.js';
import { tokenOf } from '../http/identity.js';
import { mountPath } from '../http/mount-path.js';
import type { TypedApp } from '../http/schemas.js';
import {
  createSchema,
  deleteSchema,
  listSchema,
  renewSchema,
  type Subscription as Shown,
  showSchema,
} from './schemas.js';

const config = { needs: 'read' } as const;

function present(request: FastifyRequest, subscription: Subscription): Static<typeof Shown> {
  const { id, definition, progress } = subscription;
  const { destination, mailboxes, events, filter, include } = definition;
  const [{ deliveredAt, lastError }, retryAt] = [progress, progress.batch?.delivery?.retryAt];
  return {
    id,
    href: `${mountPath(request)}/subscriptions/${id}`,
    state: stateOf(subscription),
    webhook: destination.kind === 'webhook' ? { url: destination.url } : null,
    webPush: destination.kind === 'webPush' ? { endpoint: destination.url } : null,
    mailboxes,
    events,
    filter,
    include,
    token: definition.token?.id ?? null,
    createdAt: formatIsoSeconds(definition.createdAt),
    expiresAt: formatIsoSeconds(definition.expiresAt),
    deliveredAt: deliveredAt ? formatIsoSeconds(deliveredAt) : null,
    retryAt: retryAt ? formatIsoSeconds(retryAt) : null,
    lastError: lastError
      ? { at: formatIsoSeconds(lastError.at), code: lastError.code, detail: lastError.detail }
      : null,
  };
}

/** An answer may hold a webhook's secret, so its Idempotency-Key record opens only for the same caller. */
function changeOnce<Result>(reply: FastifyReply, change: (subscriber: Subscriber) => Promise<Result>): Promise<Result> {
  const { context, session, token } = callerOf(reply.request);
  const extraSecret = ((session || token) && tokenOf(reply.request)) ?? context.account.credentials.revealSecret();
  const options = { extraSecret, more: reply.request.params };
  return writeOnce(reply, context, (context) => change({ context, token }), options);
}

export function addSubscriptionRoutes(app: TypedApp, { subscriptions }: Gateway): void {
  app.post('/subscriptions', { schema: createSchema, config }, async (request, reply) => {
    const wanted = { ...request.body, mailboxes: request.body.mailboxes?.map(checkMailboxName) };
    const made = await changeOnce(reply, async (subscriber) => {
      const subscription = await subscriptions.create(subscriber, wanted);
      const { destination } = subscription.definition;
      return { ...present(request, subscription), secret: destination.kind === 'webhook' ? destination.secret : null };
    });
    return reply.code(201).header('location', made.href).send(made);
  });

  app.get('/subscriptions', { schema: listSchema, config }, async (request) => ({
    subscriptions: (await subscriptions.list(callerOf(request))).map((each) => present(request, each)),
  }));

  app.get('/subscriptions/:id', { schema: showSchema, config }, async (request) =>
    present(request, await subscriptions.find(callerOf(request), request.params.id)),
  );

  app.patch('/subscriptions/:id', { schema: renewSchema, config }, (request, reply) =>
    changeOnce(reply, async (subscriber) =>
      present(request, await subscriptions.renew(subscriber, request.params.id, request.body.expiresIn)),
    ),
  );

  app.delete('/subscriptions/:id', { schema: deleteSchema, config }, async (request, reply) => {
    await changeOnce(reply, (subscriber) => subscriptions.remove(subscriber, request.params.id));
    return reply.code(204).send(null);
  });
}
