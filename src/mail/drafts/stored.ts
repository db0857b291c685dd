import { hasRight } from '../../accounts/scope.js';
import type { HeldLock } from '../../cluster/locks.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import { flagsOf, sectionOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import type { MailContext } from '../context.js';
import { findSpecialMailbox, type SpecialMailbox } from '../mailboxes/special-mailbox.js';
import { changeFlags } from '../mutations/flags.js';
import { deleteMessage } from '../mutations/remove.js';
import { fetchOne, type MailboxRef, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { DraftHeader } from './header.js';

/** Marks a draft that has been handed to the submission server (RFC 5550). */
export const SUBMITTED = '$Submitted';

const HEADER_COPIES = 8;

/** A draft as a request names it. */
export interface DraftId {
  uid: number;
  /** The expected UIDVALIDITY of Drafts. On a mismatch, nothing is done. */
  uidValidity?: number;
}

export interface StoredDraft {
  mailbox: SpecialMailbox;
  ref: PinnedRef;
  uid: number;
  header: DraftHeader;
  size: number;
  isSubmitted: boolean;
}

const draftNotFound = (uid: number) =>
  new GatewayError('message_not_found', `There is no draft ${uid}. It may have been replaced, sent or deleted.`);

export async function findDraft(context: MailContext, { uid, uidValidity }: DraftId): Promise<StoredDraft> {
  const { limits, memory, scope } = context;
  if (!hasRight(scope, 'draft')) throw new GatewayError('not_allowed', 'To use a stored draft, a token needs draft.');
  const mailbox = await findSpecialMailbox(context, 'Drafts');
  if (!mailbox.exists) throw draftNotFound(uid);
  return readMailbox({ context, name: mailbox.name, uidValidity }, async (opened) => {
    const wanted = `FLAGS RFC822.SIZE BODY.PEEK[HEADER]<0.${limits.maxMessageText}>`;
    const items = await fetchOne(opened, uid, wanted).catch((error) => {
      throw hasCode(error, 'message_not_found') ? draftNotFound(uid) : error;
    });
    const has = (flag: string) => flagsOf(items).some((each) => each.toLowerCase() === flag.toLowerCase());
    // Many programs only flag the version that they have replaced.
    if (has('\\Deleted')) throw draftNotFound(uid);
    const block = sectionOf(items, 'HEADER') ?? '';
    if (block.length >= limits.maxMessageText)
      throw limitError('too_big', "The draft's header is too big", limits, 'maxMessageText');
    memory.require(HEADER_COPIES * block.length);
    const size = Number(asSize(items.get('RFC822.SIZE')));
    return { mailbox, ref: opened.ref, uid, header: new DraftHeader(block), size, isSubmitted: has(SUBMITTED) };
  });
}

/** Lets one request at a time, on all nodes, replace, send or delete a draft. The next then finds it gone. */
export function withDraft<Result>(
  context: MailContext,
  id: DraftId,
  work: (draft: StoredDraft, lock: HeldLock) => Promise<Result>,
): Promise<Result> {
  const { account, limits, services } = context;
  const what = 'Another request is still saving or sending this draft. Nothing was done';
  const queue = queueLimitsOf(what, limits, { retryAfterSeconds: 1 });
  return services.locks.run(JSON.stringify(['draft', account.foldedId, id.uid]), { queue }, async (lock) =>
    work(await findDraft(context, id), lock),
  );
}

export function checkNotSubmitted({ isSubmitted }: StoredDraft): void {
  if (!isSubmitted) return;
  const advice = `If it has not arrived, remove its flag ${SUBMITTED}, or save it as a new draft.`;
  throw new GatewayError('conflict', `This draft has been sent, or may have been. ${advice}`);
}

/** A server without UIDPLUS cannot expunge one message alone, so there the draft is only flagged. */
export async function removeDraft(ref: MailboxRef, uid: number): Promise<void> {
  try {
    await deleteMessage(ref, uid);
  } catch (error) {
    if (hasCode(error, 'not_supported')) await changeFlags(ref, uid, { add: ['\\Deleted'] });
    else if (!hasCode(error, 'message_not_found')) throw error;
  }
}

export function deleteDraft(context: MailContext, id: DraftId): Promise<void> {
  return withDraft(context, id, ({ ref, uid }) => removeDraft(ref, uid));
}
