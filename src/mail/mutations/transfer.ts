import { runOnce } from '../../accounts/acquire.js';
import type { HeldLock } from '../../cluster/locks.js';
import { asGatewayError, invalidRequest, withContext } from '../../common/errors.js';
import { batchesOf } from '../../imap/commands/message-limit.js';
import { copyOrMove } from '../../imap/commands/messages.js';
import { uidValidityOfTarget } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type MailboxRef, openMailbox } from '../open-mailbox.js';
import { type Choice, findToChange } from '../search/find.js';
import { wireNameOf } from '../wire-name.js';
import { changeInBatches } from './batches.js';
import { checkedPairs, fingerprintsIfNeeded, type Pairs, unpaired } from './copy-pairs.js';
import { withRemovalLock } from './removal-lock.js';
import { checkCanRemoveSome, removeBatch } from './remove.js';

export interface Transferred {
  /** Maps each original's UID to its copy's. Null where the server sends no COPYUID (RFC 4315 §3), or a doubtful one. */
  uids: Pairs;
  /** Of the target mailbox. */
  uidValidity: number | null;
}

function transferNow(
  ref: MailboxRef,
  verb: 'COPY' | 'MOVE',
  choice: Choice,
  to: string,
  lock?: HeldLock,
): Promise<Transferred> {
  async function prepare(connection: ImapConnection) {
    const mailbox = await openMailbox(connection, ref, verb === 'MOVE' ? 'write' : 'read');
    const target = await wireNameOf(connection, to);
    if (verb === 'MOVE' && target === mailbox.wireName)
      throw invalidRequest('The target (to) is the mailbox that the mail is already in.');
    if (verb === 'MOVE' && !connection.offers('MOVE')) checkCanRemoveSome(mailbox);
    const uidValidity = await uidValidityOfTarget(connection, target);
    const chosen = await findToChange(mailbox, choice);
    return { mailbox, target, uidValidity, chosen, prints: await fingerprintsIfNeeded(mailbox, chosen) };
  }

  return runOnce(ref.context, prepare, async (connection, prepared) => {
    const { mailbox, target, uidValidity, chosen, prints } = prepared;
    const uids: Transferred['uids'] = {};
    async function transfer(batch: UidSet): Promise<number[]> {
      lock?.check();
      const needsFallback = verb === 'MOVE' && !connection.offers('MOVE');
      if (needsFallback) checkCanRemoveSome(mailbox);
      const originals: number[] = [];
      await copyOrMove(connection, needsFallback ? 'COPY' : verb, batch, target, (original, copy) => {
        originals.push(original);
        uids[original] = copy;
      });
      // Only what was copied is removed.
      const copied = batch.within(UidSet.of(originals));
      for (const some of needsFallback ? batchesOf(connection, copied) : []) {
        await removeBatch(mailbox, some).catch((error) => {
          throw withContext(error, 'Some mail was copied but not removed, and is now in both mailboxes.');
        });
      }
      return originals;
    }
    // BAD says that MOVE was not understood (RFC 9051 section 7.1.3), unless the server has reported a change all the same.
    function transferOrFallBack(batch: UidSet): Promise<number[]> {
      const progress = () => `${Object.keys(uids).length} ${connection.selected?.removals}`;
      const before = progress();
      return connection.extensions.withFallback(
        () => transfer(batch),
        (name) => name === 'MOVE' && progress() === before,
      );
    }
    await changeInBatches(connection, chosen, transferOrFallBack).catch((thrown) => {
      const error = asGatewayError(thrown);
      if (Object.keys(uids).length > 0) error.facts.uids = prints ? unpaired(uids) : uids;
      throw error;
    });
    const targetRef = { context: ref.context, name: to, uidValidity: uidValidity ?? undefined };
    return { uids: prints ? await checkedPairs(connection, targetRef, uids, prints) : uids, uidValidity };
  });
}

export function transferMessages(
  ref: MailboxRef,
  verb: 'COPY' | 'MOVE',
  choice: Choice,
  to: string,
): Promise<Transferred> {
  if (verb === 'COPY') return transferNow(ref, verb, choice, to);
  return withRemovalLock(ref, 'move', (lock) => transferNow(ref, verb, choice, to, lock));
}
