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
import { deleteDraft } from '../../mail/drafts/stored.js';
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
import { type Fields, FORM_TYPE } from './schemas.js';

const SAVE_BYTES = 128 * KiB;

const draftHref = (request: FastifyRequest, uid: number): string => `${mountPath(request)}/drafts/${uid}`;

/** The UID of the draft that a request to /outbox names, if it names one. The URL is only read, and never fetched. */
export function draftUidIn(request: FastifyRequest, { fields, files }: GivenFields): number | undefined {
  const { draft } = Object(fields) as { draft?: unknown };
  if (draft === undefined || draft === null) return undefined;
  if (files.length > 0 || Object.values(fields as object).filter((value) => value !== null).length > 1)
    throw invalidRequest('draft takes no other field. Save the changes first, with PUT.');
  const [base, own] = [`${mountPath(request)}/drafts/`, 'http://own.invalid'];
  const url = typeof draft === 'string' && URL.canParse(draft, own) ? new URL(draft, own) : undefined;
  const isOwn = url && (url.origin === own || url.host === request.host) && url.pathname.startsWith(base);
  const uid = isOwn && !url.search ? url.pathname.slice(base.length) : '';
  if (/^[1-9]\d{0,9}$/.test(uid) && Number(uid) <= MAX_UID) return Number(uid);
  throw invalidRequest(`draft must be the URL of one of your drafts, such as ${base}17.`);
}

function presentLink(request: FastifyRequest, { kind, mailbox, uid, uidValidity, showsUidValidity }: Link): Fields {
  const href = `${mailboxHref(request, mailbox)}${uid}${showsUidValidity ? `?uidvalidity=${uidValidity}` : ''}`;
  // An attached original is among the attachments already.
  return { [kind]: href, ...(kind === 'forward' && { attachOriginal: false }) };
}

function present(request: FastifyRequest, uid: number, { mailbox, fields, attachments, link }: OpenedDraft): Fields {
  return {
    ...fields,
    attachments: attachments.map(({ part, filename, type, size, contentId, inline }) => ({
      href: `${mailboxHref(request, mailbox)}${uid}/body/${(part ?? '1').replaceAll('.', '/')}`,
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
  oldUid: number | undefined,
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
    return await streamOnce<Saved>(
      reply,
      context,
      { fingerprint: async () => ['drafts', oldUid, fingerprint] },
      (attempt) =>
        oldUid === undefined
          ? createDraft(context, draft, { spools, attempt })
          : replaceDraft(context, oldUid, draft, { spools, attempt }),
    );
  } finally {
    await spools.discard();
  }
}

/** Once the whole request is here, the draft is saved even if the client disconnects, as when a tab is closed. */
async function save(reply: FastifyReply, uploads: UploadLocator, oldUid?: number) {
  const detached = { ...(await forComposing(contextOf(reply.request))), signal: undefined };
  const saved = await withOwnMemory(detached, (context) => readAndSave(reply, context, uploads, oldUid));
  return { href: draftHref(reply.request, saved.uid), ...saved };
}

export function addDraftRoutes(app: TypedApp, uploads: UploadLocator): void {
  app.post('/drafts', { config: DRAFT, schema: createSchema }, async (_request, reply) => {
    const saved = await save(reply, uploads);
    reply.code(201).header('location', saved.href);
    return saved;
  });

  app.get('/drafts/:uid', { config: DRAFT, schema: readSchema }, async (request) => {
    const { uid } = request.params;
    const context = await forComposing(contextOf(request));
    const { link, ...draft } = await readDraft(context, uid);
    return present(request, uid, {
      ...draft,
      link: link && coversMailbox(context.scope, link.mailbox) ? link : undefined,
    });
  });

  app.put('/drafts/:uid', { config: DRAFT, schema: replaceSchema }, (request, reply) =>
    save(reply, uploads, request.params.uid),
  );

  app.delete('/drafts/:uid', { config: DRAFT, schema: deleteSchema }, async (request, reply) => {
    await writeOnce(reply, contextOf(request), (context) => deleteDraft(context, request.params.uid));
    return reply.code(204).send(null);
  });
}
