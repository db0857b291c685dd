import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static } from 'typebox';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { appendBody } from '../account/append-body.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { WRITE } from '../account/rights.js';
import { MailboxParams, mailboxQuery, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { contentTypeOf, MBOX_TYPE, MESSAGE_TYPE } from '../http/media-types.js';
import { BODY_STATUSES, BYTES, count, nullable, type TypedApp } from '../http/schemas.js';
import { withAndWithoutSlash } from '../http/trailing-slash.js';
import { mailboxOf } from './mailbox-url.js';
import { addImportProgressRoute, ImportResult, importBody } from './mbox.js';

const Query = mailboxQuery({
  flags: Type.Optional(
    Type.Array(Type.String(), { description: 'Separated by commas or spaces.', examples: [['seen']] }),
  ),
  date: Type.Optional(Type.String({ description: 'When it was received.', examples: ['2026-02-01T10:00:00Z'] })),
  skip: Type.Optional(
    Type.String({ description: 'For an mbox: the positions of messages to leave out, such as `1:40,43`.' }),
  ),
});

type AppendRequest = FastifyRequest<{ Params: Static<typeof MailboxParams>; Querystring: Static<typeof Query> }>;

const schemaOf = (operationId: string, summary = 'Add a message, or those of an mbox, to the mailbox') => ({
  tags: ['Messages'],
  operationId,
  summary,
  params: MailboxParams,
  querystring: Query,
  headers: WRITE_HEADERS,
  consumes: [MESSAGE_TYPE, MBOX_TYPE],
  body: BYTES,
  response: {
    201: Type.Union(
      [
        Type.Object({
          uid: nullable(count(131), 'Null without UIDPLUS.'),
          uidValidity: nullable(count(1_767_225_600)),
        }),
        ImportResult,
      ],
      { description: 'For one message, `Location` is its URL.' },
    ),
    ...writeProblems(...BODY_STATUSES, 507),
  },
});

const fileSchema = {
  ...schemaOf('appendFile', 'Add a message or an mbox, as `curl -T` sends FILE.eml or FILE.mbox. The name is not kept'),
  params: Type.Object({ ...MailboxParams.properties, file: Type.String({ examples: ['message.eml'] }) }),
};

// `curl -T` sends no Content-Type. `curl -d` sends the form type, and is refused because it strips line ends.
const UNTYPED = ['application/octet-stream', ''];
const UPLOAD_TYPES = [MESSAGE_TYPE, 'message/global', ...UNTYPED];

export function addAppendRoutes(app: TypedApp): void {
  async function append(request: AppendRequest, reply: FastifyReply) {
    if (contentTypeOf(request.headers) === MBOX_TYPE) return importBody(reply, mailboxOf(request), request.query);
    if (request.query.skip !== undefined) throw invalidRequest(`skip is only for ${MBOX_TYPE}.`);
    if (!UPLOAD_TYPES.includes(contentTypeOf(request.headers))) {
      const advice = 'With curl, use -T FILE, or --data-binary @FILE and that header.';
      throw new GatewayError(
        'unsupported_media_type',
        `The Content-Type must be ${MESSAGE_TYPE}, or ${MBOX_TYPE}. ${advice}`,
      );
    }
    const mailbox = mailboxOf(request);
    const appended = await appendBody(reply, mailbox, request.query);
    if (appended.uid !== null) reply.header('location', mailboxHref(request, mailbox.name) + appended.uid);
    reply.code(201);
    return appended;
  }

  for (const { url, hide } of withAndWithoutSlash(app, '/mail/:mailbox/')) {
    app.post(url, { config: WRITE, schema: { ...schemaOf('appendMessage'), hide } }, append);
    app.put(url, { config: WRITE, schema: { ...schemaOf('appendMessageByPut'), hide } }, append);
  }

  addImportProgressRoute(app);

  app.put('/mail/:mailbox/:file', { config: WRITE, schema: fileSchema }, async (request, reply) => {
    const [{ file }, type] = [request.params, contentTypeOf(request.headers)];
    if (/\.mbox$/i.test(file) && UNTYPED.includes(type)) return importBody(reply, mailboxOf(request), request.query);
    if (/\.(?:eml|mbox)$/i.test(file) || (type === MBOX_TYPE && !/^\d+$/.test(file))) return append(request, reply);
    throw invalidRequest(
      'A message cannot be replaced. To add one, PUT it to the mailbox or to a name ending in .eml.',
    );
  });
}
