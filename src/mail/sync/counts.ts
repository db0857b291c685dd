import { withRetry } from '../../accounts/acquire.js';
import { inChunks } from '../../common/lists.js';
import { status } from '../../imap/commands/status.js';
import type { MailboxCounts } from '../../imap/responses/mailboxes.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { MailContext } from '../context.js';
import { leaveMailbox } from '../open-mailbox.js';
import type { SyncState } from './state.js';

export type Counted = PromiseSettledResult<MailboxCounts | undefined>;

/** Sends STATUS for each mailbox, in one round trip. One mailbox's refusal does not hide the counts of the others. */
export function readCounts(context: MailContext, wireNames: ByteString[]) {
  return withRetry(context, async (connection) => {
    const results: Counted[] = [];
    await leaveMailbox(connection);
    for (const batch of inChunks(wireNames, connection.isImap2bis ? 1 : wireNames.length))
      results.push(...(await Promise.allSettled(batch.map((wireName) => status(connection, wireName)))));
    const failed = results.find((result) => result.status === 'rejected');
    if (failed && !connection.isOpen) throw failed.reason;
    return results;
  });
}

/** The state that counts alone give. It knows neither which UIDs exist nor, without CONDSTORE, their flags. */
export function stateByCounts(counts: MailboxCounts | undefined): SyncState | undefined {
  const { uidValidity, uidNext, total = null, unseen = null, highestModseq: modseq } = counts ?? {};
  if (!uidValidity || !uidNext || total === null) return undefined;
  if (modseq) return { uidValidity, uidNext, total, modseq };
  return unseen === null ? undefined : { uidValidity, uidNext, total, unseen };
}

/** Whether the counts show no change since the state. Without `modseq`, only `unseen` can speak for the flags. */
export function agreesWith(
  state: Pick<SyncState, 'uidValidity' | 'uidNext' | 'total' | 'modseq'> & { unseen?: number | null },
  counts: MailboxCounts | undefined,
): boolean {
  const { uidValidity, uidNext, total, modseq = null, unseen } = state;
  if (!counts?.uidValidity || !counts.uidNext) return false;
  const hasSameUids = uidValidity === counts.uidValidity && uidNext === counts.uidNext && total === counts.total;
  return (
    hasSameUids &&
    modseq === counts.highestModseq &&
    (unseen === undefined ? modseq !== null : unseen === counts.unseen)
  );
}
