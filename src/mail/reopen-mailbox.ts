import { withRetry } from '../accounts/acquire.js';
import { afterChange } from '../common/errors.js';
import type { Access } from '../imap/commands/select.js';
import type { ImapConnection } from '../imap/connection.js';
import { Precondition } from '../imap/precondition.js';
import type { MailboxState } from '../imap/selected.js';
import {
  hasSelected,
  isPinned,
  type MailboxRef,
  type OpenMailbox,
  openMailbox,
  pin,
  readMailbox,
  selectMailbox,
  stillSelected,
} from './open-mailbox.js';

// Every request selects its mailbox again. Where the connection has it selected already, the request's first commands
// are sent behind the SELECT without waiting for it, and count only if it finds the same mailbox.

/**
 * `assumed` has the counts and mod-sequence of an earlier request, and `opened` gives the present ones. Their
 * UIDVALIDITY, and whether they have mod-sequences, are the same whenever a command succeeds.
 */
export type Work<Result> = (assumed: OpenMailbox, opened: Promise<OpenMailbox>) => Promise<Result>;

/** What `work` assumes besides. */
type Assumption = (assumed: MailboxState, found: MailboxState) => boolean;

/** The mailbox as this request will find it, unless it has been renamed or rebuilt since the connection selected it. */
export function assumedMailbox(connection: ImapConnection, ref: MailboxRef): OpenMailbox | undefined {
  const selected = stillSelected(connection, ref.name);
  if (!selected || connection.isImap2bis || ref.numbers === 'given') return undefined;
  const { state, wireName } = selected;
  if (!state.keepsUids || (ref.uidValidity ?? state.uidValidity) !== state.uidValidity) return undefined;
  return { ...state, ref: pin(ref, state, connection), connection, wireName };
}

const isSameMailbox: Assumption = (assumed, found) =>
  found.uidValidity === assumed.uidValidity &&
  found.keepsUids &&
  (found.highestModseq === null) === (assumed.highestModseq === null);

/** Selects the mailbox again and starts `work`, in one round trip. `done` is missing if the assumption was wrong. */
export async function reopen<Result>(
  ref: MailboxRef,
  assumed: OpenMailbox,
  access: Access,
  work: Work<Result>,
  holds?: Assumption,
): Promise<{ opened: OpenMailbox; done?: { result: Result } }> {
  const { connection } = assumed;
  const precondition = new Precondition();
  const onCompleted = (found: MailboxState | undefined) =>
    precondition.settle(found !== undefined && isSameMailbox(assumed, found) && (holds?.(assumed, found) ?? true));
  const refOf = () => (precondition.isMet ? assumed.ref : ref);
  const opening = selectMailbox(connection, assumed.wireName, refOf, access, { onCompleted });
  connection.precondition = precondition;
  const working = (async () => work(assumed, opening))();
  const [opened, done] = await Promise.allSettled([opening, working]);
  connection.precondition = undefined;
  if (opened.status === 'rejected') {
    // After a throttle or a BAD, the server keeps the previous selection.
    const mayHaveChanged = access !== 'read' && precondition.hasRunCommand && !connection.selected?.isOpen;
    throw mayHaveChanged ? afterChange(opened.reason, 'The change may have been made.') : opened.reason;
  }
  if (!precondition.isMet) return { opened: opened.value };
  if (done.status === 'rejected') throw done.reason;
  return { opened: opened.value, done: { result: done.value } };
}

/** Like `readMailbox`, and a round trip shorter where a pooled connection has the mailbox selected. */
export function readWhileOpening<Result>(given: MailboxRef, work: Work<Result>, holds?: Assumption): Promise<Result> {
  const onOpen = (mailbox: OpenMailbox) => work(mailbox, Promise.resolve(mailbox));
  // A request's later steps share its first SELECT.
  if (isPinned(given)) return readMailbox(given, onOpen);
  async function read(connection: ImapConnection): Promise<Result> {
    const assumed = assumedMailbox(connection, given);
    if (!assumed) return onOpen(await openMailbox(connection, given, 'read'));
    const { opened, done } = await reopen(given, assumed, 'read', work, holds);
    if (done) return done.result;
    const isAsOpened = !connection.isBusy && connection.selected?.removals === 0;
    return onOpen(isAsOpened ? opened : await openMailbox(connection, given, 'read'));
  }
  return withRetry(given.context, read, { prefers: hasSelected(given.name) });
}
