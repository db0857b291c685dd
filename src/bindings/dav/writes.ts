import type { FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { createMailbox, renameMailbox } from '../../mail/mailboxes/manage.js';
import { copyFolder, deleteFolder, folderAt, nameAt, readTree } from '../../mail/mailboxes/tree.js';
import { deleteMessage } from '../../mail/mutations/remove.js';
import { transferMessages } from '../../mail/mutations/transfer.js';
import { messageNotFound } from '../../mail/open-mailbox.js';
import { appendBody } from '../account/append-body.js';
import { accountOf } from '../account/authentication.js';
import { methodNotAllowed } from '../http/error-handler.js';
import { contentLengthOf, contentTypeOf, MESSAGE_TYPE } from '../http/media-types.js';
import { hrefOf, type Place, placeIn } from './paths.js';
import { depthOf } from './propfind.js';
import { checkConditions, existing, hasMessage, mailboxAt, messageAt, noParent } from './resources.js';

const notAllowed = (why: string) => new GatewayError('not_allowed', why);
const taken = () => new GatewayError('precondition_failed', 'The destination exists, and Overwrite is F.');
const asConflict = (error: unknown) => Promise.reject(hasCode(error, 'mailbox_not_found') ? noParent() : error);

function created(reply: FastifyReply, levels: string[], uid?: number | null): FastifyReply {
  if (uid !== null) reply.header('location', hrefOf(reply.request, levels) + (uid ? `${uid}.eml` : ''));
  return reply.code(201).send();
}

/** The server names the message, so the name in the URL is not kept. */
export async function put(
  request: FastifyRequest,
  reply: FastifyReply,
  place: Place,
  gateway: Gateway,
): Promise<FastifyReply> {
  const { headers } = request;
  // File managers leave files of their own everywhere, such as `._17.eml`.
  if (place.file ? place.file.startsWith('.') : contentTypeOf(headers) !== MESSAGE_TYPE) {
    throw notAllowed(`Only mail can be stored here: a file whose name ends in .eml, or whose type is ${MESSAGE_TYPE}.`);
  }
  if (headers['content-range']) throw invalidRequest('A message must come whole, without Content-Range.');
  const isNamed = !place.file && !place.hasSlash && !folderAt(await readTree(accountOf(request)), place.levels);
  const levels = isNamed ? place.levels.slice(0, -1) : place.levels;
  const ref = await mailboxAt(request, levels);
  const isThere = await hasMessage(ref, place.uid).catch(asConflict);
  await checkConditions(request, isThere && place.uid ? { ref, uid: place.uid } : 'nothing');
  if (isThere) throw notAllowed('A message cannot be overwritten. To add this one, give it a name that is no number.');
  return created(reply, levels, (await appendBody(gateway, reply, ref, {}).catch(asConflict)).uid);
}

export async function mkcol(
  request: FastifyRequest,
  reply: FastifyReply,
  { levels, file }: Place,
): Promise<FastifyReply> {
  if (contentLengthOf(request.headers) !== 0) throw new GatewayError('unsupported_media_type', 'MKCOL takes no body.');
  if (file) throw notAllowed("A name that ends in .eml is a message's.");
  const account = accountOf(request);
  const root = await readTree(account);
  if (folderAt(root, levels))
    throw methodNotAllowed(reply, ['PROPFIND', 'PROPPATCH', 'SEARCH', 'COPY', 'MOVE', 'DELETE']);
  if (!folderAt(root, levels.slice(0, -1))) throw noParent();
  await checkConditions(request, 'nothing');
  await createMailbox(account, await nameAt(account, levels), true);
  return created(reply, levels);
}

export async function remove(request: FastifyRequest, reply: FastifyReply, place: Place): Promise<FastifyReply> {
  if (place.file) {
    const message = await messageAt(request, place);
    await checkConditions(request, message);
    await deleteMessage(message.ref, message.uid);
  } else {
    const account = accountOf(request);
    const folder = existing(await readTree(account), place);
    if (depthOf(request.headers.depth) !== 'infinity')
      throw invalidRequest('A collection is deleted whole, so Depth must be infinity.');
    await checkConditions(request, 'collection');
    await deleteFolder(account, folder);
  }
  return reply.code(204).send();
}

type Verb = 'COPY' | 'MOVE';

/** UIDs of two mailboxes often clash. The message is added under a new one, so nothing is ever overwritten. */
async function transferMessage(
  reply: FastifyReply,
  verb: Verb,
  from: Place,
  to: Place,
  mayOverwrite: boolean,
): Promise<FastifyReply> {
  const { request } = reply;
  const { ref, uid } = await messageAt(request, from);
  if (!to.file && !to.hasSlash && !folderAt(await readTree(ref.account), to.levels))
    throw notAllowed("The destination is no collection, and a message's name must end in .eml.");
  const target = await mailboxAt(request, to.levels);
  if (!(await hasMessage(ref, uid))) throw messageNotFound(uid);
  await checkConditions(request, { ref, uid });
  if (target.name === ref.name && (verb === 'MOVE' || to.uid === uid))
    throw notAllowed('A message is named by its UID, which cannot be changed.');
  if (!mayOverwrite && (await hasMessage(target, to.uid).catch(asConflict))) throw taken();
  const { uids } = await transferMessages(ref, verb, { uids: UidSet.of([uid]) }, target.name).catch(asConflict);
  if (!(uid in uids)) throw messageNotFound(uid);
  return created(reply, to.levels, uids[uid]);
}

async function transferCollection(
  reply: FastifyReply,
  verb: Verb,
  from: Place,
  to: Place,
  mayOverwrite: boolean,
): Promise<FastifyReply> {
  const { request } = reply;
  const [account, depth] = [accountOf(request), depthOf(request.headers.depth)];
  const root = await readTree(account);
  const folder = existing(root, from);
  if (depth === '1' || (depth === '0' && verb === 'MOVE'))
    throw invalidRequest(`${verb} of a collection cannot have this Depth.`);
  await checkConditions(request, 'collection');
  if (to.file) throw notAllowed("A name that ends in .eml is a message's.");
  if (folderAt(root, to.levels.slice(0, from.levels.length)) === folder)
    throw notAllowed('A collection cannot go into itself.');
  if (folderAt(root, to.levels))
    throw mayOverwrite ? notAllowed('A mailbox is never overwritten. Delete it first.') : taken();
  if (!folderAt(root, to.levels.slice(0, -1))) throw noParent();
  if (verb === 'COPY') await copyFolder(account, folder, to.levels, depth === 'infinity');
  else if (folder.mailbox?.name === 'INBOX') throw notAllowed('INBOX cannot be moved.');
  else await renameMailbox(await mailboxAt(request, folder.levels), await nameAt(account, to.levels));
  return created(reply, to.levels);
}

export function transfer(request: FastifyRequest, reply: FastifyReply, from: Place): Promise<FastifyReply> {
  const { destination, overwrite = 'T' } = request.headers;
  if (!destination) throw invalidRequest('The header Destination is missing.');
  if (!/^[TF]$/i.test(`${overwrite}`)) throw invalidRequest('Overwrite is T or F.');
  // Node reads a header as Latin-1, and people type names into this one as they are.
  const to = placeIn(request, Buffer.from(`${destination}`, 'latin1').toString());
  return (from.file ? transferMessage : transferCollection)(
    reply,
    request.method as Verb,
    from,
    to,
    /T/i.test(`${overwrite}`),
  );
}
