import type { FastifyRequest } from 'fastify';
import { GatewayError, hasCode } from '../../common/errors.js';
import { type Folder, folderAt, nameAt } from '../../mail/mailboxes/tree.js';
import { readFlags } from '../../mail/mutations/flags.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { accountOf } from '../account/authentication.js';
import { etagOf, namesEtag } from '../account/etag.js';
import type { Place } from './paths.js';

const notFound = () =>
  new GatewayError('not_found', 'There is no such collection or message. A message is named by its UID, as in 17.eml.');

export function existing(root: Folder, { levels }: Place): Folder {
  const folder = folderAt(root, levels);
  if (folder) return folder;
  throw notFound();
}

export const noParent = () => new GatewayError('conflict', 'The collection that it would lie in does not exist.');

export async function mailboxAt(request: FastifyRequest, levels: string[]): Promise<MailboxRef> {
  if (levels.length === 0)
    throw new GatewayError('not_allowed', 'The root holds only mailboxes. Messages go into one.');
  const account = accountOf(request);
  return { account, name: await nameAt(account, levels) };
}

export async function messageAt(
  request: FastifyRequest,
  { levels, uid }: Place,
): Promise<{ ref: MailboxRef; uid: number }> {
  if (uid === undefined || levels.length === 0) throw notFound();
  return { ref: await mailboxAt(request, levels), uid };
}

export async function hasMessage(ref: MailboxRef, uid: number | undefined): Promise<boolean> {
  if (uid === undefined) return false;
  return readFlags(ref, uid).then(
    () => true,
    (error) => (hasCode(error, 'message_not_found') ? false : Promise.reject(error)),
  );
}

/** Call before a write. A message's ETag covers the UIDVALIDITY, which its `ref` keeps from then on. */
export async function checkConditions(
  request: FastifyRequest,
  target: { ref: MailboxRef; uid: number } | 'collection' | 'nothing',
): Promise<void> {
  const { 'if-match': wanted, 'if-none-match': unwanted } = request.headers;
  const unchecked = ['if', 'if-unmodified-since'].find((name) => name in request.headers);
  if (unchecked)
    throw new GatewayError(
      'not_supported',
      `The header ${unchecked} is not checked, so nothing was done. If-Match is.`,
    );
  if (wanted === undefined && unwanted === undefined) return;
  if (typeof target !== 'string') await readFlags(target.ref, target.uid);
  const isNamedIn = (header: string) =>
    typeof target === 'string'
      ? target === 'collection' && header.trim() === '*'
      : namesEtag(header, etagOf(target.ref, target.uid));
  if ((wanted === undefined || isNamedIn(wanted)) && (unwanted === undefined || !isNamedIn(unwanted))) return;
  throw new GatewayError('precondition_failed', 'If-Match or If-None-Match does not hold, so nothing was done.');
}
