import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { GatewayError } from '../../common/errors.js';
import { toJson } from '../../common/json.js';
import { findMessage } from '../../mail/content/find-content.js';
import { readMessage } from '../../mail/content/message.js';
import { deleteMessage } from '../../mail/mutations/remove.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { etagOf, etagOfFlags, expectationIn, matchesEtag } from '../account/etag.js';
import { writeMailboxOnce } from '../account/idempotency.js';
import { Fields, Message } from '../account/message-schemas.js';
import { READ, WRITE } from '../account/rights.js';
import {
  BY_NUMBER,
  CONDITIONAL_WRITE_HEADERS,
  MessageParams,
  mailboxProblems,
  mailboxQuery,
  writeProblems,
} from '../account/schemas.js';
import { CONTENT_HEADERS, contentResponses, sendContent } from '../account/send-content.js';
import { chooseType, JSON_TYPE, MESSAGE_TYPE } from '../http/media-types.js';
import { BYTES, noContent, type TypedApp } from '../http/schemas.js';
import { hasTrailingSlash } from '../http/trailing-slash.js';
import { parseFields } from './fields.js';
import { mailboxOf } from './mailbox-url.js';
import { AttachedPart } from './parts.js';
import { MessagePresenter } from './present.js';

const MESSAGE_URL = '/mail/:mailbox/:uid';

const addressing = { tags: ['Messages'], params: MessageParams, querystring: mailboxQuery({}) };

const ReadQuery = mailboxQuery({
  ...BY_NUMBER,
  fields: Fields,
  remoteImages: Type.Optional(Type.Boolean({ description: 'In JSON, keep the images that the sender could track.' })),
});

const readSchema = {
  ...addressing,
  operationId: 'getMessage',
  summary: 'A message, byte for byte or as JSON. It stays unseen',
  querystring: ReadQuery,
  headers: CONTENT_HEADERS,
  response: {
    ...contentResponses(MESSAGE_TYPE),
    200: {
      description: 'JSON only if `Accept` prefers it.',
      content: { [JSON_TYPE]: { schema: Message }, [MESSAGE_TYPE]: { schema: BYTES } },
    },
    ...mailboxProblems(406, 413, 416),
  },
};

const JsonQuery = mailboxQuery({ ...ReadQuery.properties, part: AttachedPart });

const jsonSchema = {
  ...addressing,
  operationId: 'getMessageJson',
  summary: 'A message or an attached one as JSON, whatever `Accept` says',
  querystring: JsonQuery,
  response: {
    200: { description: 'The message.', content: { [JSON_TYPE]: { schema: Message } } },
    304: noContent('It matches `If-None-Match`.'),
    ...mailboxProblems(413),
  },
};

const deleteSchema = {
  ...addressing,
  operationId: 'deleteMessage',
  summary: 'Remove this message, and no other',
  headers: CONDITIONAL_WRITE_HEADERS,
  response: { 204: noContent('The message was deleted.'), ...writeProblems(412) },
};

async function sendAsJson(
  reply: FastifyReply,
  ref: MailboxRef,
  uid: number,
  query: Static<typeof JsonQuery>,
): Promise<never> {
  const presenter = new MessagePresenter(reply.request, ref, parseFields(query.fields));
  const read = await readMessage(ref, uid, {
    urlOfPart: (pinned, part) => presenter.partHref(pinned, uid, part),
    allowsRemoteImages: query.remoteImages ?? false,
    detail: presenter.detail,
    part: query.part?.replaceAll('/', '.'),
  });
  const { listed, attachments, headers, unsubscribe, report, text, html, blockedImages, truncated } = read;
  const { calendar, security } = read;
  // Labels can change while the flags stay, and a server may give a message its thread later.
  const variant = [query.fields, query.remoteImages, query.part, ...Object.values(presenter.identifiers(listed))];
  const etag = etagOfFlags(uid, { ...listed.summary, ref: listed.ref }, variant);
  if (matchesEtag(reply.header('etag', etag).request.headers['if-none-match'], etag))
    return reply.code(304).send() as never;
  const message = {
    ...presenter.summary(listed),
    headers,
    unsubscribe,
    report,
    text,
    html,
    blockedImages,
    truncated,
    attachments: attachments.map((each) => presenter.part(listed, each)),
    calendar,
    security,
  };
  return reply.type(JSON_TYPE).send(`${toJson(message)}\n`) as never;
}

export function addMessageRoutes(app: TypedApp): void {
  app.route({
    config: READ,
    method: ['GET', 'HEAD'],
    url: MESSAGE_URL,
    schema: readSchema,
    async handler(request, reply) {
      const [ref, { uid }] = [mailboxOf(request), request.params];
      if (chooseType(reply, [MESSAGE_TYPE, JSON_TYPE]) === JSON_TYPE) return sendAsJson(reply, ref, uid, request.query);
      const { ref: pinned, content } = await findMessage(ref, uid);
      return sendContent(
        reply,
        content,
        { type: MESSAGE_TYPE, filename: `${uid}.eml`, isInline: false },
        etagOf(pinned, uid),
      );
    },
  });

  app.route({
    config: READ,
    method: ['GET', 'HEAD'],
    url: `${MESSAGE_URL}/json`,
    schema: jsonSchema,
    handler: (request, reply) => sendAsJson(reply, mailboxOf(request), request.params.uid, request.query),
  });

  app.delete(MESSAGE_URL, { config: WRITE, schema: deleteSchema }, async (request, reply) => {
    // A host application's router may ignore a trailing slash, but here it means a mailbox whose %2F a proxy decoded.
    if (hasTrailingSlash(request)) throw new GatewayError('not_found', "A message's URL must not end with a slash.");
    const { uid } = request.params;
    await writeMailboxOnce(reply, mailboxOf(request), (ref) => deleteMessage(ref, uid, expectationIn(request, uid)));
    return reply.code(204).send(null);
  });
}
