import { afterChange, GatewayError, hasCode, withContext } from '../../common/errors.js';
import { expungeUids, store } from '../../imap/commands/messages.js';
import { existingUids, searchUids } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { syntax } from '../../imap/wire/encoder.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { changeMailbox, fetchOne, type MailboxRef, type OpenMailbox } from '../open-mailbox.js';
import { changeInBatches } from './batches.js';
import { checkFlagsAreKept } from './flag-steps.js';
import { type Expectation, expectedModseq, flagsHaveChanged } from './flags.js';
import { withRemovalLock } from './removal-lock.js';

const DELETED = ['\\Deleted'];

/**
 * Without UID EXPUNGE (RFC 4315) there is only EXPUNGE, which also removes messages that other clients have flagged.
 */
export function checkCanRemoveSome(mailbox: OpenMailbox): void {
  if (!mailbox.connection.offers('UIDPLUS')) {
    const why = 'The mail server lacks UIDPLUS, so it cannot remove these messages without risking others.';
    throw new GatewayError('not_supported', `${why} Set the \\Deleted flag instead, or expunge the whole mailbox.`);
  }
  checkFlagsAreKept(mailbox, [['+FLAGS', DELETED]]);
}

/** False if the connection is lost, or the server refuses. */
async function clearDeleted(connection: ImapConnection, uids: number[]): Promise<boolean> {
  try {
    await store(connection, UidSet.of(uids), '-FLAGS', DELETED);
    return connection.isOpen;
  } catch (error) {
    if (error instanceof GatewayError) return false;
    throw error;
  }
}

/** Removes one batch of messages, and no other. */
export async function removeBatch({ connection }: OpenMailbox, batch: UidSet, unchangedSince?: bigint): Promise<void> {
  const unflagged = await existingUids(connection, batch, [syntax('UNDELETED')]);
  if ((await store(connection, batch, '+FLAGS', DELETED, unchangedSince)).modified.size > 0) throw flagsHaveChanged();
  try {
    await expungeUids(connection, batch);
    // Dovecot says OK to a user who lacks the right, and removes nothing.
    if ((await existingUids(connection, batch)).length > 0)
      throw new GatewayError('not_allowed', 'The mail server did not remove the mail. The user may lack the right.');
  } catch (error) {
    // Clears \Deleted again. Otherwise another client's EXPUNGE would remove mail that this request reported as kept.
    const isRestored = await clearDeleted(connection, unflagged);
    if (isRestored && !hasCode(error, 'upstream_busy')) throw error;
    throw withContext(error, 'The mail may have been removed, or may be left with the \\Deleted flag.');
  }
}

export function deleteMessage(ref: MailboxRef, uid: number, isExpected?: Expectation): Promise<void> {
  async function remove(mailbox: OpenMailbox): Promise<void> {
    await fetchOne(mailbox, uid, 'FLAGS');
    checkCanRemoveSome(mailbox);
    await removeBatch(mailbox, UidSet.of([uid]), isExpected && (await expectedModseq(mailbox, uid, isExpected)));
  }
  return withRemovalLock(ref, 'delete', () => changeMailbox(ref, remove));
}

function failAfterExpunge(error: unknown): never {
  throw afterChange(error, 'The mail may have been removed, but that could not be checked.');
}

/** Removes the messages that are flagged `\Deleted`: all of them, or those among `uids`. Returns the UIDs that were removed. */
export function expunge(ref: MailboxRef, uids: UidSet | undefined): Promise<number[]> {
  async function remove(mailbox: OpenMailbox): Promise<number[]> {
    const { connection } = mailbox;
    if (uids) checkCanRemoveSome(mailbox);
    const flagged = (await searchUids(connection, { keys: [syntax('DELETED')] })).filter(
      (uid) => uids?.has(uid) ?? true,
    );
    if (flagged.length > 0 && !connection.offers('UIDPLUS')) await connection.run([syntax('EXPUNGE')]);
    return changeInBatches(connection, UidSet.of(flagged), async (batch) => {
      if (connection.offers('UIDPLUS')) await expungeUids(connection, batch);
      // Another client may have taken the flag back meanwhile.
      const kept = new Set(await existingUids(connection, batch).catch(failAfterExpunge));
      return batch.toArray().filter((uid) => !kept.has(uid));
    });
  }
  return withRemovalLock(ref, 'delete', () => changeMailbox(ref, remove));
}
