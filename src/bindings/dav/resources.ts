import type { FastifyRequest } from 'fastify';
import { GatewayError, hasCode } from '../../common/errors.js';
import type { MailContext } from '../../mail/context.js';
import { type Folder, folderAt, nameAt } from '../../mail/mailboxes/tree.js';
import { readFlags } from '../../mail/mutations/flags.js';
import type { MailboxRef, PinnedRef } from '../../mail/open-mailbox.js';
import { etagOf, matchesEtag } from '../account/etag.js';
import type { DavPath } from './paths.js';

const notFound = () =>
  new GatewayError('not_found', 'There is no such collection or message. A message is named by its UID, as in 17.eml.');

export function existing(root: Folder, { levels }: DavPath): Folder {
  const folder = folderAt(root, levels);
  if (folder) return folder;
  throw notFound();
}

export const noParent = () => new GatewayError('conflict', 'The parent collection does not exist.');

export async function mailboxAt(context: MailContext, levels: string[]): Promise<MailboxRef> {
  if (levels.length === 0)
    throw new GatewayError('not_allowed', 'The root holds only mailboxes. Messages go into one.');
  return { context, name: await nameAt(context, levels) };
}

export async function messageAt(
  context: MailContext,
  { levels, uid }: DavPath,
): Promise<{ ref: MailboxRef; uid: number }> {
  if (uid === undefined || levels.length === 0) throw notFound();
  return { ref: await mailboxAt(context, levels), uid };
}

/** Returns the pinned mailbox if it contains this message. */
export async function pinIfPresent(ref: MailboxRef, uid: number | undefined): Promise<PinnedRef | undefined> {
  if (uid === undefined) return undefined;
  return readFlags(ref, uid).then(
    (state) => state.ref,
    (error) => (hasCode(error, 'message_not_found') ? undefined : Promise.reject(error)),
  );
}

/** For a write. It checks that the message exists, and that the request's conditions hold for it. */
export async function messageToChange(
  request: FastifyRequest,
  context: MailContext,
  place: DavPath,
): Promise<{ ref: PinnedRef; uid: number }> {
  const { ref: given, uid } = await messageAt(context, place);
  const { ref } = await readFlags(given, uid);
  checkConditions(request, { ref, uid });
  return { ref, uid };
}

/** Evaluates If-Match and If-None-Match (RFC 9110 §13.1.1, §13.1.2). Call before a write. */
export function checkConditions(
  request: FastifyRequest,
  target: { ref: PinnedRef; uid: number } | 'collection' | 'nothing',
): void {
  const { 'if-match': wanted, 'if-none-match': unwanted } = request.headers;
  const unchecked = ['if', 'if-unmodified-since'].find((name) => name in request.headers);
  if (unchecked) {
    throw new GatewayError(
      'not_supported',
      `The header ${unchecked} is not checked, so nothing was done. Use If-Match.`,
    );
  }
  const isNamedIn = (header: string) =>
    typeof target === 'string'
      ? target === 'collection' && header.trim() === '*'
      : matchesEtag(header, etagOf(target.ref, target.uid));
  if ((wanted === undefined || isNamedIn(wanted)) && (unwanted === undefined || !isNamedIn(unwanted))) return;
  throw new GatewayError('precondition_failed', 'If-Match or If-None-Match does not hold, so nothing was done.');
}
