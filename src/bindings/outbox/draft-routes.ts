import type { FastifyReply, FastifyRequest } from 'fastify';
import { coversMailbox } from '../../accounts/scope.js';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { Spools } from '../../common/spool.js';
import { KiB } from '../../common/units.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { bareId } from '../../mail/content/layout.js';
import { type MailContext, withOwnMemory } from '../../mail/context.js';
import type { Link } from '../../mail/drafts/note.js';
import { type OpenedDraft, readDraft } from '../../mail/drafts/read.js';
import { createDraft, replaceDraft, type Saved } from '../../mail/drafts/save.js';
import { type DraftId, deleteDraft } from '../../mail/drafts/stored.js';
import { forComposing } from '../../mail/send/sources.js';
import { contextOf } from '../account/authentication.js';
import { streamOnce, writeOnce } from '../account/idempotency.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { DRAFT } from '../account/rights.js';
import { MAY_BE_JSON } from '../http/bodies.js';
import { contentTypeOf } from '../http/media-types.js';
import { mountPath } from '../http/mount-path.js';
import type { TypedApp } from '../http/schemas.js';
import type { UploadLocator } from '../nodes/upload-locator.js';
import { draftOf } from './draft.js';
import { createSchema, deleteSchema, readSchema, replaceSchema } from './draft-schemas.js';
import { type GivenFields, readFields } from './fields.js';
import { parseOwnUrl } from './own-url.js';
import { type Fields, FORM_TYPE } from './schemas.js';

const SAVE_BYTES = 128 * KiB;

const draftHref = (request: FastifyRequest, uid: number): string => `${mountPath(request)}/drafts/${uid}`;

const idOf = ({ params, query }: { params: { uid: number }; query: { uidvalidity?: number } }): DraftId => ({
  uid: params.uid,
  uidValidity: query.uidvalidity,
});

/** The draft that a request to /outbox names, if it names one. */
export function draftIdIn(request: FastifyRequest, { fields, files }: GivenFields): DraftId | undefined {
  const { draft } = Object(fields) as { draft?: unknown };
  if (draft === undefined || draft === null) return undefined;
  if (files.length > 0 || Object.values(fields as object).filter((value) => value !== null).length > 1)
    throw invalidRequest('draft takes no other field. Save the changes first, with PUT.');
  const url = typeof draft === 'string' ? parseOwnUrl(request, draft) : undefined;
  const [, uid] = /^\/drafts\/([1-9]\d{0,9})$/.exec(url?.path ?? '') ?? [];
  const [, uidValidity] = /^\?uidvalidity=(\d{1,10})$/i.exec(url?.search ?? '') ?? [];
  if (uid && Number(uid) <= MAX_UID && (!url?.search || uidValidity))
    return { uid: Number(uid), uidValidity: uidValidity ? Number(uidValidity) : undefined };
  const example = draftHref(request, 17);
  throw invalidRequest(`draft must be the URL of one of your drafts, such as ${example} or ${example}?uidvalidity=1.`);
}

function presentLink(request: FastifyRequest, { kind, mailbox, uid, uidValidity, showsUidValidity }: Link): Fields {
  const href = `${mailboxHref(request, mailbox)}${uid}${showsUidValidity ? `?uidvalidity=${uidValidity}` : ''}`;
  // An attached original is among the attachments already.
  return { [kind]: href, ...(kind === 'forward' && { attachOriginal: false }) };
}

function present(
  request: FastifyRequest,
  { uid, uidValidity }: DraftId,
  { mailbox, fields, attachments, link }: OpenedDraft,
): Fields {
  const query = uidValidity === undefined ? '' : `?uidvalidity=${uidValidity}`;
  return {
    ...fields,
    attachments: attachments.map(({ part, filename, type, size, contentId, inline }) => ({
      href: `${mailboxHref(request, mailbox)}${uid}/body/${(part ?? '1').replaceAll('.', '/')}${query}`,
      filename,
      type,
      size,
      contentId: contentId && bareId(contentId),
      inline,
    })),
    ...(link && presentLink(request, link)),
  };
}

async function readAndSave(
  reply: FastifyReply,
  context: MailContext,
  uploads: UploadLocator,
  oldId: DraftId | undefined,
): Promise<Saved> {
  const { request } = reply;
  const type = contentTypeOf(request.headers);
  if (type !== FORM_TYPE && !MAY_BE_JSON.test(type))
    throw new GatewayError('unsupported_media_type', `The Content-Type must be application/json or ${FORM_TYPE}.`);
  const spools = new Spools(context.services.buffers.shareOf(context.account.foldedId));
  try {
    const { fields, files, fingerprint } = await readFields(request, context, spools);
    const draft = draftOf(request, context, fields, files, uploads);
    // Every save holds some memory, so that none waits for it while it holds the draft's lock.
    await context.memory.reserve(SAVE_BYTES);
    // A request without `uidvalidity` keeps the fingerprint that earlier releases stored.
    const expected = oldId?.uidValidity === undefined ? [] : [oldId.uidValidity];
    return await streamOnce<Saved>(
      reply,
      context,
      { fingerprint: async () => ['drafts', oldId?.uid, fingerprint, ...expected] },
      (attempt) =>
        oldId === undefined
          ? createDraft(context, draft, { spools, attempt })
          : replaceDraft(context, oldId, draft, { spools, attempt }),
    );
  } finally {
    await spools.discard();
  }
}

/** Once the whole request is here, the draft is saved even if the client disconnects, as when a tab is closed. */
async function save(reply: FastifyReply, uploads: UploadLocator, oldId?: DraftId) {
  const detached = { ...(await forComposing(contextOf(reply.request))), signal: undefined };
  const saved = await withOwnMemory(detached, (context) => readAndSave(reply, context, uploads, oldId));
  return { href: draftHref(reply.request, saved.uid), ...saved };
}

export function addDraftRoutes(app: TypedApp, uploads: UploadLocator): void {
  app.post('/drafts', { config: DRAFT, schema: createSchema }, async (_request, reply) => {
    const saved = await save(reply, uploads);
    reply.code(201).header('location', saved.href);
    return saved;
  });

  app.get('/drafts/:uid', { config: DRAFT, schema: readSchema }, async (request) => {
    const id = idOf(request);
    const context = await forComposing(contextOf(request));
    const { link, ...draft } = await readDraft(context, id);
    return present(request, id, {
      ...draft,
      link: link && coversMailbox(context.scope, link.mailbox) ? link : undefined,
    });
  });

  app.put('/drafts/:uid', { config: DRAFT, schema: replaceSchema }, (request, reply) =>
    save(reply, uploads, idOf(request)),
  );

  app.delete('/drafts/:uid', { config: DRAFT, schema: deleteSchema }, async (request, reply) => {
    await writeOnce(reply, contextOf(request), (context) => deleteDraft(context, idOf(request)));
    return reply.code(204).send(null);
  });
}
