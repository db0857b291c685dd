import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { GatewayError } from '../../common/errors.js';
import { toJson } from '../../common/json.js';
import { listMailboxes, type Mailbox as MailboxData } from '../../mail/mailboxes/list.js';
import { createMailbox, deleteMailbox, renameMailbox, setSubscribed } from '../../mail/mailboxes/manage.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { contextOf } from '../account/authentication.js';
import { REPEATABLE, writeMailboxOnce, writeOnce } from '../account/idempotency.js';
import { checkMailboxName } from '../account/mailbox-names.js';
import { READ, WRITE } from '../account/rights.js';
import { MailboxParams, mailboxQuery, mailProblems, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { BODY_STATUSES, noContent, only, type TypedApp, text } from '../http/schemas.js';
import { hasTrailingSlash, withAndWithoutSlash } from '../http/trailing-slash.js';
import { ANNOTATIONS, extrasOf, MAILBOX_EXTRAS, parseFields } from './fields.js';
import { asListResponses } from './imap-syntax.js';
import { mailboxOf } from './mailbox-url.js';
import { presentMailbox } from './present.js';
import { Mailbox, Namespaces } from './schemas/mailbox.js';
import { chooseListType, listResponse, NOT_MODIFIED, sendList, writerFor } from './send-list.js';

const MAILBOX_URL = '/mail/:mailbox/';

const about = (operationId: string, summary: string) => ({ tags: ['Mailboxes'], operationId, summary });
const addressing = { params: MailboxParams, querystring: mailboxQuery({}), headers: WRITE_HEADERS };
const name = text('Archive/2026', 'The full name, with the delimiter between its levels.');

const listSchema = {
  ...about('listMailboxes', 'Every mailbox, with its counts'),
  querystring: only({
    ...ANNOTATIONS,
    fields: Type.Optional(Type.Array(Type.String(), { description: '`deleted` adds what an expunge would free.' })),
  }),
  response: {
    ...NOT_MODIFIED,
    200: listResponse(
      'INBOX comes first.',
      Type.Object({ namespaces: Namespaces, mailboxes: Type.Array(Mailbox) }),
      Mailbox,
    ),
    ...mailProblems(406),
  },
};

const createSchema = {
  ...about('createMailbox', 'Create a mailbox'),
  querystring: only({}),
  headers: WRITE_HEADERS,
  body: only({ name, subscribed: Type.Optional(Type.Boolean({ default: false })) }),
  response: { 201: Mailbox, ...writeProblems(...BODY_STATUSES, 507) },
};

const subscribeSchema = {
  ...about('setSubscribed', 'Subscribe or unsubscribe'),
  ...addressing,
  body: only({ subscribed: Type.Boolean() }),
  response: { 200: Mailbox, ...writeProblems(...BODY_STATUSES) },
};

const renameSchema = {
  ...about('renameMailbox', 'Rename a mailbox, with its children'),
  ...addressing,
  body: only({ name }),
  response: { 200: Mailbox, ...writeProblems(...BODY_STATUSES, 507) },
};

const deleteSchema = {
  ...about('deleteMailbox', 'Delete a mailbox. Its children stay'),
  ...addressing,
  querystring: mailboxQuery({ force: Type.Optional(Type.Boolean({ description: 'Even if it holds mail.' })) }),
  response: { 204: noContent('The mailbox was deleted.'), ...writeProblems() },
};

function atNewUrl(request: FastifyRequest, reply: FastifyReply, mailbox: MailboxData) {
  const presented = presentMailbox(request, mailbox);
  reply.header('location', presented.href);
  return presented;
}

export function addMailboxRoutes(app: TypedApp): void {
  for (const { url, hide } of withAndWithoutSlash(app, '/mail/')) {
    app.get(url, { config: READ, schema: { ...listSchema, hide } }, async (request, reply) => {
      const [context, type, { fields, annotations }] = [contextOf(request), chooseListType(reply), request.query];
      const { mailboxes, namespaces } = await listMailboxes(
        context,
        extrasOf(parseFields(fields, MAILBOX_EXTRAS), annotations),
      );
      const write = writerFor(
        type,
        (mailbox: MailboxData) => toJson(presentMailbox(request, mailbox)),
        asListResponses,
      );
      return sendList(reply, type, {
        scope: context,
        name: 'mailboxes',
        about: { namespaces },
        batches: [mailboxes.map(write)],
      });
    });

    app.post(url, { config: WRITE, schema: { ...createSchema, hide } }, async (request, reply) => {
      const { name, subscribed = false } = request.body;
      const created = await writeOnce(reply, contextOf(request), (context) =>
        createMailbox(context, checkMailboxName(name), subscribed),
      );
      return reply.code(201).send(atNewUrl(request, reply, created));
    });
  }

  for (const { url, hide } of withAndWithoutSlash(app, MAILBOX_URL)) {
    app.patch(url, { config: WRITE, schema: { ...subscribeSchema, hide } }, async (request, reply) => {
      const change = (ref: MailboxRef) => setSubscribed(ref, request.body.subscribed);
      return presentMailbox(request, await writeMailboxOnce(reply, mailboxOf(request), change, REPEATABLE));
    });
  }

  app.post(`${MAILBOX_URL}rename`, { config: WRITE, schema: renameSchema }, async (request, reply) => {
    const rename = (ref: MailboxRef) => renameMailbox(ref, checkMailboxName(request.body.name));
    return atNewUrl(request, reply, await writeMailboxOnce(reply, mailboxOf(request), rename));
  });

  for (const { url, hide } of withAndWithoutSlash(app, MAILBOX_URL)) {
    app.delete(url, { config: WRITE, schema: { ...deleteSchema, hide } }, async (request, reply) => {
      // Behind a proxy that decodes %2F, the same request without a slash could delete a message.
      if (!hasTrailingSlash(request))
        throw new GatewayError('not_found', 'To delete a mailbox, end its URL with a slash.');
      await writeMailboxOnce(reply, mailboxOf(request), (ref) => deleteMailbox(ref, request.query.force ?? false));
      return reply.code(204).send(null);
    });
  }
}
