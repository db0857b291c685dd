import type { FastifyRequest } from 'fastify';
import type { Static } from 'typebox';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { parseJson } from '../../common/json.js';
import { Spools } from '../../common/spool.js';
import { readWhole } from '../../common/streams.js';
import type { MailContext } from '../../mail/context.js';
import { HashedSource } from '../../mail/mutations/upload.js';
import { compose } from '../../mail/send/compose.js';
import type { Outgoing } from '../../mail/send/outgoing.js';
import { fromRaw } from '../../mail/send/raw.js';
import { type Sent, sendMail } from '../../mail/send/send.js';
import { noSubmissionServer } from '../../smtp/open.js';
import { contextOf } from '../account/authentication.js';
import { streamOnce } from '../account/idempotency.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { MAY_BE_JSON } from '../http/bodies.js';
import { contentLengthOf, contentTypeOf, MESSAGE_TYPE } from '../http/media-types.js';
import type { TypedApp } from '../http/schemas.js';
import { checkUploadSize, readUpload } from '../http/upload.js';
import { draftOf } from './draft.js';
import { readForm } from './form.js';
import { FORM_TYPE, type OutboxQuery, outboxSchema } from './schemas.js';

type OutboxRequest = FastifyRequest<{ Querystring: Static<typeof OutboxQuery> }>;

const RAW_TYPES = [MESSAGE_TYPE, 'message/global'];

/** Reads all of the body, so that a cut upload sends nothing. */
async function readBody(
  request: OutboxRequest,
  context: MailContext,
  spools: Spools,
): Promise<{ fingerprint: unknown; prepare(): Promise<Outgoing> }> {
  const { headers, query } = request;
  const { from = '', to = [] } = query;
  const [{ limits }, type] = [context, contentTypeOf(headers)];
  const isRaw = RAW_TYPES.includes(type);
  if (!isRaw && type !== FORM_TYPE && !MAY_BE_JSON.test(type)) {
    throw new GatewayError(
      'unsupported_media_type',
      `The Content-Type must be application/json, ${FORM_TYPE} or ${RAW_TYPES[0]}.`,
    );
  }
  if (!isRaw && (query.from ?? query.to)) throw invalidRequest('from and to in the URL are for message/rfc822 alone.');
  if ([from, ...to].some((text) => /^[^\s<",]+ [^\s<]+$/.test(text))) {
    throw invalidRequest('An address in the URL contains a space. Write + as %2B, and separate addresses by commas.');
  }
  const limit = isRaw || type === FORM_TYPE ? 'maxLiteral' : 'maxOutboxBody';
  checkUploadSize(contentLengthOf(headers) ?? 0, limits, limit);
  const body = readUpload(request.raw, limits, limit);
  if (type === FORM_TYPE) {
    const { fields, files, fingerprint } = await readForm(headers['content-type'] ?? '', body, limits, spools);
    const draft = draftOf(request, context, fields, files);
    return { fingerprint, prepare: () => compose(context, draft, spools) };
  }
  const hashed = new HashedSource(body);
  if (isRaw) {
    const message = await spools.from(hashed);
    return { fingerprint: await hashed.digest(), prepare: () => fromRaw(message, query, limits, spools) };
  }
  const bytes = await readWhole(hashed);
  if (/^[\w-]+: /.test(bytes.toString('latin1', 0, 80))) {
    throw new GatewayError('unsupported_media_type', `A raw message needs the Content-Type ${RAW_TYPES[0]}.`);
  }
  if (/^\w+=/.test(bytes.toString('latin1', 0, 80))) {
    throw new GatewayError('unsupported_media_type', `A form must be ${FORM_TYPE}. With curl, use -F in place of -d.`);
  }
  const draft = draftOf(request, context, parseJson(bytes), []);
  return { fingerprint: await hashed.digest(), prepare: () => compose(context, draft, spools) };
}

export function addOutboxRoute(app: TypedApp): void {
  app.post('/outbox', { schema: outboxSchema }, async (request, reply) => {
    // Once the whole request is here, the message is sent even if the client disconnects.
    const context = { ...contextOf(request), signal: undefined };
    const { smtp, settings } = context.account.upstream;
    if (!smtp) throw noSubmissionServer();
    const { copy: keepsCopy = settings.sentCopy, from, to } = request.query;
    const spools = new Spools();
    try {
      const { fingerprint, prepare } = await readBody(request, context, spools);
      const sent = await streamOnce<Sent>(
        reply,
        context,
        { fingerprint: async () => ['outbox', keepsCopy, from, to, fingerprint] },
        (attempt) =>
          sendMail(context, prepare, { keepsCopy, spools, commit: attempt?.commit, onSent: attempt?.saveProvisional }),
      );
      const copy = sent.copy && mailboxHref(request, sent.copy.mailbox) + (sent.copy.uid ?? '');
      if (copy) reply.header('location', copy);
      reply.code(201);
      const { messageId, accepted, rejected, warnings } = sent;
      return { messageId, accepted, rejected, copy, warnings };
    } finally {
      await spools.discard();
    }
  });
}
