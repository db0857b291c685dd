import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Static } from 'typebox';
import type { Reservation } from '../../accounts/memory-budget.js';
import { coversMailbox } from '../../accounts/scope.js';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { HashedSource } from '../../common/hashed-source.js';
import { Spools } from '../../common/spool.js';
import { KiB } from '../../common/units.js';
import { type MailContext, withOwnMemory } from '../../mail/context.js';
import { sendDraft } from '../../mail/drafts/send.js';
import type { DraftId } from '../../mail/drafts/stored.js';
import { compose, type Draft } from '../../mail/send/compose.js';
import { heldBytesOf, type Outgoing } from '../../mail/send/outgoing.js';
import { fromRaw } from '../../mail/send/raw.js';
import { type Sent, sendMail } from '../../mail/send/send.js';
import { forComposing } from '../../mail/send/sources.js';
import { noSubmissionServer } from '../../smtp/open.js';
import { contextOf } from '../account/authentication.js';
import { keyIn, streamOnce } from '../account/idempotency.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { SEND } from '../account/rights.js';
import { MAY_BE_JSON } from '../http/bodies.js';
import { contentLengthOf, contentTypeOf, MESSAGE_TYPE } from '../http/media-types.js';
import type { TypedApp } from '../http/schemas.js';
import { checkUploadSize, readUpload } from '../http/upload.js';
import type { UploadLocator } from '../nodes/upload-locator.js';
import { draftOf } from './draft.js';
import { draftIdIn } from './draft-routes.js';
import { readFields } from './fields.js';
import { FORM_TYPE, type OutboxQuery, outboxSchema } from './schemas.js';

type OutboxRequest = FastifyRequest<{ Querystring: Static<typeof OutboxQuery> }>;

const RAW_TYPES = [MESSAGE_TYPE, 'message/global'];

// For a send's own buffers, and the header of a raw message.
const SEND_BYTES = 128 * KiB;
const HEADER_COPIES = 4;

/** Composes once, and then lets the draft and most of its memory go, since delivery can take minutes. */
function composer(context: MailContext, spools: Spools, drafts: [Draft], reservation: Reservation | undefined) {
  return async (): Promise<Outgoing> => {
    const outgoing = await compose(context, drafts.pop() as Draft, spools);
    reservation?.tryResize(heldBytesOf(outgoing));
    return outgoing;
  };
}

/** Reads all of the body, so that a cut upload sends nothing. */
async function readBody(
  request: OutboxRequest,
  context: MailContext,
  spools: Spools,
  uploads: UploadLocator,
): Promise<{ fingerprint: unknown } & ({ prepare(): Promise<Outgoing> } | { draftId: DraftId })> {
  const { headers, query } = request;
  const { from = '', to = [] } = query;
  const [{ limits, memory }, type] = [context, contentTypeOf(headers)];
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
  if (isRaw) {
    checkUploadSize(contentLengthOf(headers) ?? 0, limits, 'maxLiteral');
    const hashed = new HashedSource(readUpload(request.raw, limits, 'maxLiteral'));
    const message = await spools.from(hashed);
    const reservation = await memory.reserve(HEADER_COPIES * Math.min(message.size, limits.maxMessageText));
    async function prepare(): Promise<Outgoing> {
      const outgoing = await fromRaw(message, query, limits, spools);
      reservation.tryResize(heldBytesOf(outgoing));
      return outgoing;
    }
    return { fingerprint: await hashed.digest(), prepare };
  }
  const given = await readFields(request, context, spools);
  const draftId = draftIdIn(request, given);
  if (draftId !== undefined) return { fingerprint: given.fingerprint, draftId };
  const draft = draftOf(request, context, given.fields, given.files, uploads);
  return { fingerprint: given.fingerprint, prepare: composer(context, spools, [draft], given.reservation) };
}

async function send(
  request: OutboxRequest,
  reply: FastifyReply,
  context: MailContext,
  uploads: UploadLocator,
): Promise<Sent> {
  const { account, memory, services } = context;
  const { smtp, settings } = account.upstream;
  if (!smtp) throw noSubmissionServer();
  // A bad key is refused before the body is asked for.
  keyIn(request);
  const { copy: keepsCopy = settings.sentCopy, from, to } = request.query;
  const spools = new Spools(services.buffers.shareOf(account.foldedId));
  try {
    const body = await readBody(request, context, spools, uploads);
    // Every send holds some memory, so none waits for it later, when others that hold memory wait for its turn to end.
    await memory.reserve(SEND_BYTES);
    return await streamOnce<Sent>(
      reply,
      context,
      { fingerprint: async () => ['outbox', keepsCopy, from, to, body.fingerprint] },
      (attempt) => {
        const sending = { keepsCopy, spools, commit: attempt?.commit, onSent: attempt?.saveProvisional };
        return 'draftId' in body ? sendDraft(context, body.draftId, sending) : sendMail(context, body.prepare, sending);
      },
    );
  } finally {
    await spools.discard();
  }
}

export function addOutboxRoute(app: TypedApp, uploads: UploadLocator): void {
  app.post('/outbox', { config: SEND, schema: outboxSchema }, async (request, reply) => {
    // Once the whole request is here, the message is sent, and keeps its memory, even if the client disconnects.
    const detached = { ...(await forComposing(contextOf(request))), signal: undefined };
    const sent = await withOwnMemory(detached, (context) => send(request, reply, context, uploads));
    const shown = sent.copy && coversMailbox(contextOf(request).scope, sent.copy.mailbox) ? sent.copy : null;
    const copy = shown && mailboxHref(request, shown.mailbox) + (shown.uid ?? '');
    if (copy) reply.header('location', copy);
    reply.code(201);
    const { messageId, accepted, rejected, warnings } = sent;
    return { messageId, accepted, rejected, copy, warnings };
  });
}
