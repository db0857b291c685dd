import type { FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailContext } from '../../mail/context.js';
import { createMailbox, renameMailbox } from '../../mail/mailboxes/manage.js';
import { copyFolder, deleteFolder, folderAt, nameAt, readTree } from '../../mail/mailboxes/tree.js';
import { deleteMessage } from '../../mail/mutations/remove.js';
import { transferMessages } from '../../mail/mutations/transfer.js';
import { messageNotFound } from '../../mail/open-mailbox.js';
import { appendBody } from '../account/append-body.js';
import { contextOf } from '../account/authentication.js';
import { writeOnce } from '../account/idempotency.js';
import { methodNotAllowed } from '../http/error-handler.js';
import { contentLengthOf, contentTypeOf, MESSAGE_TYPE } from '../http/media-types.js';
import { type DavPath, davPathIn, hrefOf } from './paths.js';
import { depthOf } from './propfind.js';
import { checkConditions, existing, mailboxAt, messageToChange, noParent, pinIfPresent } from './resources.js';

const notAllowed = (why: string) => new GatewayError('not_allowed', why);
const taken = () => new GatewayError('precondition_failed', 'The destination exists, and Overwrite is F.');
const asConflict = (error: unknown) => Promise.reject(hasCode(error, 'mailbox_not_found') ? noParent() : error);

function created(reply: FastifyReply, levels: string[], uid?: number | null): FastifyReply {
  if (uid !== null) reply.header('location', hrefOf(reply.request, levels) + (uid ? `${uid}.eml` : ''));
  return reply.code(201).send();
}

/** PUT (RFC 4918 §9.7). The server assigns a UID, so the file name in the URL is not kept. */
export async function put(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  const [{ headers }, context] = [request, contextOf(request)];
  // File managers leave files of their own everywhere, such as `._17.eml`.
  if (place.file ? place.file.startsWith('.') : contentTypeOf(headers) !== MESSAGE_TYPE) {
    throw notAllowed(`Only mail can be stored here: a file whose name ends in .eml, or whose type is ${MESSAGE_TYPE}.`);
  }
  const isNamed = !place.file && !place.hasSlash && !folderAt(await readTree(context), place.levels);
  const levels = isNamed ? place.levels.slice(0, -1) : place.levels;
  const ref = await mailboxAt(context, levels);
  async function checkNameIsFree(): Promise<void> {
    const pinned = await pinIfPresent(ref, place.uid);
    checkConditions(request, pinned && place.uid ? { ref: pinned, uid: place.uid } : 'nothing');
    if (pinned)
      throw notAllowed('A message cannot be overwritten. To add this one, give it a name that is not a number.');
  }
  return created(reply, levels, (await appendBody(reply, ref, {}, checkNameIsFree).catch(asConflict)).uid);
}

/** MKCOL (RFC 4918 §9.3). */
export async function mkcol(
  request: FastifyRequest,
  reply: FastifyReply,
  { levels, file }: DavPath,
): Promise<FastifyReply> {
  if (contentLengthOf(request.headers) !== 0) throw new GatewayError('unsupported_media_type', 'MKCOL takes no body.');
  if (file) throw notAllowed('Names that end in .eml are reserved for messages.');
  async function create(context: MailContext): Promise<void> {
    const root = await readTree(context);
    if (folderAt(root, levels))
      throw methodNotAllowed(reply, ['PROPFIND', 'PROPPATCH', 'SEARCH', 'COPY', 'MOVE', 'DELETE']);
    if (!folderAt(root, levels.slice(0, -1))) throw noParent();
    checkConditions(request, 'nothing');
    await createMailbox(context, await nameAt(context, levels), true);
  }
  await writeOnce(reply, contextOf(request), create, { more: levels });
  return created(reply, levels);
}

/** DELETE (RFC 4918 §9.6). */
export async function remove(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  async function removeMessage(context: MailContext): Promise<void> {
    const { ref, uid } = await messageToChange(request, context, place);
    await deleteMessage(ref, uid);
  }
  async function removeCollection(context: MailContext): Promise<void> {
    const folder = existing(await readTree(context), place);
    if (depthOf(request.headers.depth) !== 'infinity')
      throw invalidRequest('A collection is deleted whole, so Depth must be infinity.');
    checkConditions(request, 'collection');
    await deleteFolder(context, folder);
  }
  await writeOnce(reply, contextOf(request), place.file ? removeMessage : removeCollection, { more: place });
  return reply.code(204).send();
}

interface Transfer {
  verb: 'COPY' | 'MOVE';
  from: DavPath;
  to: DavPath;
  mayOverwrite: boolean;
}

/** The destination's UID may be taken. The message always gets a new UID, so nothing is overwritten. */
async function transferMessage(
  request: FastifyRequest,
  context: MailContext,
  { verb, from, to, mayOverwrite }: Transfer,
): Promise<{ uid?: number | null }> {
  const { ref, uid } = await messageToChange(request, context, from);
  if (!to.file && !to.hasSlash && !folderAt(await readTree(context), to.levels))
    throw notAllowed("The destination is not a collection, and a message's name must end in .eml.");
  const target = await mailboxAt(context, to.levels);
  if (target.name === ref.name && (verb === 'MOVE' || to.uid === uid))
    throw notAllowed('A message is named by its UID, which cannot be changed.');
  if (!mayOverwrite && (await pinIfPresent(target, to.uid).catch(asConflict))) throw taken();
  const { uids } = await transferMessages(ref, verb, { uids: UidSet.of([uid]) }, target.name).catch(asConflict);
  if (!(uid in uids)) throw messageNotFound(uid);
  return { uid: uids[uid] };
}

async function transferCollection(
  request: FastifyRequest,
  context: MailContext,
  { verb, from, to, mayOverwrite }: Transfer,
): Promise<{ uid?: number | null }> {
  const depth = depthOf(request.headers.depth);
  const root = await readTree(context);
  const folder = existing(root, from);
  if (depth === '1' || (depth === '0' && verb === 'MOVE'))
    throw invalidRequest(`${verb} of a collection cannot have this Depth.`);
  checkConditions(request, 'collection');
  if (to.file) throw notAllowed('Names that end in .eml are reserved for messages.');
  if (folderAt(root, to.levels.slice(0, from.levels.length)) === folder)
    throw notAllowed('A collection cannot be copied or moved into itself.');
  if (folderAt(root, to.levels))
    throw mayOverwrite ? notAllowed('A mailbox is never overwritten. Delete it first.') : taken();
  if (!folderAt(root, to.levels.slice(0, -1))) throw noParent();
  if (verb === 'COPY') await copyFolder(context, folder, to.levels, depth === 'infinity');
  else if (folder.mailbox?.name === 'INBOX') throw notAllowed('INBOX cannot be moved.');
  else await renameMailbox(await mailboxAt(context, folder.levels), await nameAt(context, to.levels));
  return {};
}

/** COPY and MOVE (RFC 4918 §9.8, §9.9). */
export async function transfer(request: FastifyRequest, reply: FastifyReply, from: DavPath): Promise<FastifyReply> {
  const { destination, overwrite = 'T' } = request.headers;
  if (!destination) throw invalidRequest('The header Destination is missing.');
  if (!/^[TF]$/i.test(`${overwrite}`)) throw invalidRequest('Overwrite is T or F.');
  // Node decodes headers as Latin-1, but users put raw UTF-8 names in Destination.
  const to = davPathIn(request, Buffer.from(`${destination}`, 'latin1').toString());
  const wanted = { verb: request.method as Transfer['verb'], from, to, mayOverwrite: /T/i.test(`${overwrite}`) };
  const write = (context: MailContext) => (from.file ? transferMessage : transferCollection)(request, context, wanted);
  const { uid } = await writeOnce(reply, contextOf(request), write, { more: [wanted, request.headers.depth] });
  return created(reply, to.levels, uid);
}
