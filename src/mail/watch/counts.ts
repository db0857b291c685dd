import { withRetry } from '../../accounts/acquire.js';
import { inChunks } from '../../common/lists.js';
import { type CountedMailbox, isSelectable, list } from '../../imap/commands/list.js';
import { status } from '../../imap/commands/status.js';
import type { MailboxCounts } from '../../imap/responses/mailboxes.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { MailContext } from '../context.js';
import { leaveMailbox } from '../open-mailbox.js';
import type { SyncState } from '../sync/state.js';

export type Counted = PromiseSettledResult<MailboxCounts | undefined>;

/** The selectable mailboxes. With `counts`, a server that has LIST-STATUS counts them too. */
export function readList(context: MailContext, counts: boolean) {
  return withRetry(context, async (connection) => {
    // The counts of a mailbox that is still selected could be out of date.
    const [, byName] = await Promise.all([counts && leaveMailbox(connection), list(connection, '*', { counts })]);
    const mailboxes: CountedMailbox[] = [...byName.values()].filter(isSelectable);
    return { mailboxes, hasListStatus: connection.offers('LIST-STATUS') };
  });
}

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

/** Whether the counts show no change since the state. */
export function agreesWith(state: SyncState, counts: MailboxCounts | undefined): boolean {
  const counted = stateByCounts(counts);
  const fields = ['uidValidity', 'uidNext', 'total', 'modseq', 'unseen'] as const;
  return counted !== undefined && fields.every((field) => counted[field] === state[field]);
}
