import { runOnce } from '../../accounts/acquire.js';
import { afterChange, GatewayError, hasCode, isInDoubt, PartialChange } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { fetchByUid, type Stored, store } from '../../imap/commands/messages.js';
import { existingUids } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type FetchedItems, flagsOf, modseqOf } from '../../imap/responses/fetch.js';
import { syntax } from '../../imap/wire/encoder.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import {
  changeMailbox,
  fetchOne,
  type MailboxRef,
  type OpenMailbox,
  openMailbox,
  type PinnedRef,
} from '../open-mailbox.js';
import { readWhileOpening } from '../reopen-mailbox.js';
import { type Choice, findToChange } from '../search/find.js';
import { changeInBatches } from './batches.js';
import { changeInBatch, type FlagState } from './flag-batch.js';
import {
  checkFlagsAreKept,
  type FlagChange,
  flagsAfter,
  isMadeIn,
  mayRemove,
  type Step,
  stepsOf,
} from './flag-steps.js';

export interface BulkResult {
  updated: number[];
  conflicts: number[];
}

function checkCanBeConditional({ highestModseq }: OpenMailbox): void {
  if (highestModseq !== null) return;
  throw new GatewayError('not_supported', 'A conditional change needs CONDSTORE, which this mailbox lacks.');
}

/** A server may keep an expunged message in view until NOOP lets it report the expunge (RFC 2180 section 4). */
async function remainingOf(connection: ImapConnection, uids: UidSet): Promise<UidSet> {
  try {
    await connection.run([syntax('NOOP')]);
    return UidSet.of(await existingUids(connection, uids));
  } catch (error) {
    throw afterChange(error, 'Some of the messages may have been changed.');
  }
}

/** A conflict has changed after `since` (RFC 7162 §3.1.3). A message that is found to be expunged is in neither list. */
async function applySteps(
  { connection }: OpenMailbox,
  batch: UidSet,
  steps: Step[],
  since?: bigint,
): Promise<BulkResult> {
  const removals = connection.selected?.removals;
  // The first of two steps would change the mod-sequence, so a conditional change is made in one.
  const commands =
    since !== undefined && steps.length > 1
      ? await asReplacements(connection, batch, steps)
      : steps.map((step) => [batch, step] as const);
  const results: Stored[] = [];
  for (const [uids, [action, flags]] of commands) results.push(await store(connection, uids, action, flags, since));
  const sent = UidSet.ofRanges(commands.flatMap(([uids]) => uids.ranges));
  const modified = UidSet.ofRanges(results.flatMap((result) => result.modified.ranges));
  const sawExpunge = connection.selected?.removals !== removals && !steps.some(mayRemove);
  const existing =
    sawExpunge || results.some((result) => result.metExpunged) ? await remainingOf(connection, sent) : sent;
  return { updated: existing.without(modified).toArray(), conflicts: existing.within(modified).toArray() };
}

/** The messages that end up with the same flags share a step. */
async function asReplacements(
  connection: ImapConnection,
  uids: UidSet,
  steps: Step[],
): Promise<(readonly [UidSet, Step])[]> {
  const after = (items: FetchedItems) => flagsAfter(flagsOf(items), steps).sort().join(' ');
  const groups = groupBy(await fetchByUid(connection, uids, '(UID FLAGS)'), ([, items]) => after(items));
  return [...groups].map(([flags, group]) => [UidSet.of(group.map(([uid]) => uid)), ['FLAGS', flags.split(' ')]]);
}

async function changeAll(mailbox: OpenMailbox, uids: UidSet, steps: Step[], since?: bigint): Promise<BulkResult> {
  checkFlagsAreKept(mailbox, steps);
  const conflicts: number[][] = [];
  const updated = await changeInBatches(mailbox.connection, uids, async (batch) => {
    const result = await applySteps(mailbox, batch, steps, since);
    conflicts.push(result.conflicts);
    return result.updated;
  });
  return { updated, conflicts: conflicts.flat() };
}

async function flagStateOf(mailbox: OpenMailbox, uid: number): Promise<FlagState> {
  const items = await fetchOne(mailbox, uid, mailbox.highestModseq === null ? 'FLAGS' : 'FLAGS MODSEQ');
  return { ref: mailbox.ref, flags: flagsOf(items), modseq: modseqOf(items) };
}

export function readFlags(ref: MailboxRef, uid: number): Promise<FlagState> {
  return readWhileOpening(ref, (mailbox) => flagStateOf(mailbox, uid));
}

/** Whether a message's flags are in the state that a request expects. */
export type Expectation = (state: FlagState) => boolean;

export const flagsHaveChanged = () =>
  new GatewayError('precondition_failed', 'The flags have changed since that ETag was given.');

/** The mod-sequence at which the message meets the expectation. */
export async function expectedModseq(mailbox: OpenMailbox, uid: number, isExpected: Expectation): Promise<bigint> {
  checkCanBeConditional(mailbox);
  const state = await flagStateOf(mailbox, uid);
  if (!isExpected(state)) throw flagsHaveChanged();
  return BigInt(state.modseq ?? 0);
}

/** A change that was sent, and whose answer may never come. */
interface SentChange {
  ref: PinnedRef;
  uids: UidSet;
  since?: bigint;
  /** The mailbox's highest mod-sequence before the change. */
  modseqBefore: bigint;
}

const sentChange = ({ ref, highestModseq }: OpenMailbox, uids: UidSet, since?: bigint): SentChange => ({
  ref,
  uids,
  since,
  modseqBefore: BigInt(highestModseq ?? 0),
});

/** A conditional change conflicts with its own first attempt. A message that has since got the wanted flags is no conflict. */
async function changeAgain(mailbox: OpenMailbox, sent: SentChange, steps: Step[]): Promise<BulkResult> {
  // A copy, since the saved search result that the set may stand for was lost with the connection.
  const uids = UidSet.ofRanges([...sent.uids.ranges]);
  const { updated, conflicts } = await changeAll(mailbox, uids, steps, sent.since);
  if (conflicts.length === 0) return { updated, conflicts };
  const made = [...(await fetchByUid(mailbox.connection, UidSet.of(conflicts), '(UID FLAGS MODSEQ)'))]
    .filter(([, items]) => BigInt(modseqOf(items) ?? 0) > sent.modseqBefore)
    .filter(([, items]) => steps.every((step) => isMadeIn(flagsOf(items), step)));
  const all = UidSet.of([...updated, ...made.map(([uid]) => uid)]);
  return { updated: all.toArray(), conflicts: UidSet.of(conflicts).without(all).toArray() };
}

/** Setting flags twice does no harm, so a change whose connection was lost is repeated once, on the same messages. */
async function repeatIfCut<Result>(
  steps: Step[],
  change: (onSending: (sent: SentChange) => void) => Promise<Result>,
  resultOf: (mailbox: OpenMailbox, result: BulkResult) => Promise<Result>,
): Promise<Result> {
  let sent = undefined as SentChange | undefined;
  try {
    return await change((sending) => {
      sent = sending;
    });
  } catch (error) {
    const cut = sent;
    if (!cut || !hasCode(error, 'upstream_closed')) throw error;
    const again = async (mailbox: OpenMailbox) => resultOf(mailbox, await changeAgain(mailbox, cut, steps));
    return changeMailbox(cut.ref, again, 'flag').catch((second) => {
      // Most errors say that nothing was done, which is not known of the first attempt.
      throw hasCode(second, 'precondition_failed', 'message_not_found') ? second : error;
    });
  }
}

/** The error of a change that a batch has sent before. Most errors say that nothing was done, which is then not known. */
function afterBatch(error: unknown, steps: Step[]): unknown {
  const holdsForBoth = hasCode(error, 'message_not_found') || (steps.length === 1 && hasCode(error, 'not_allowed'));
  if (holdsForBoth || isInDoubt(error) || error instanceof PartialChange) return error;
  return afterChange(error, 'The change may have been made.');
}

/** With `isExpected`, the change is made only if the flags are in a state that it accepts, and stay so until then. */
export async function changeFlags(
  ref: MailboxRef,
  uid: number,
  change: FlagChange,
  isExpected?: Expectation,
): Promise<FlagState> {
  const [steps, uids] = [stepsOf(change), UidSet.of([uid])];
  // Read first, to tell a message that the change removed from one that was never there.
  let before: FlagState | undefined;
  async function open(connection: ImapConnection, own: MailboxRef) {
    const mailbox = await openMailbox(connection, own, 'flag');
    if (steps.some(mayRemove)) before = await flagStateOf(mailbox, uid);
    return { mailbox, since: isExpected && (await expectedModseq(mailbox, uid, isExpected)) };
  }
  async function stateAfter(mailbox: OpenMailbox, { conflicts }: BulkResult): Promise<FlagState> {
    if (conflicts.length > 0) throw flagsHaveChanged();
    return flagStateOf(mailbox, uid).catch((error) => {
      if (hasCode(error, 'upstream_busy')) throw afterChange(error, 'The flags were changed, but a later step failed.');
      if (!before || !hasCode(error, 'message_not_found')) throw error;
      return { ref: mailbox.ref, flags: flagsAfter(before.flags, steps), modseq: null };
    });
  }
  async function changeOne(onSending: (sent: SentChange) => void): Promise<FlagState> {
    let own = ref;
    function onBatchSending(mailbox: OpenMailbox): void {
      const pinned = { ...mailbox.ref, context: ref.context };
      own = pinned;
      onSending({ ...sentChange(mailbox, uids), ref: pinned });
    }
    const isPlain = !isExpected && !steps.some(mayRemove);
    const state = isPlain && (await changeInBatch({ ref, uid, steps, onSending: onBatchSending }));
    if (state) return state;
    return runOnce(
      ref.context,
      (connection) => open(connection, own),
      async (_, { mailbox, since }) => {
        onSending(sentChange(mailbox, uids, since));
        return stateAfter(mailbox, await changeAll(mailbox, uids, steps, since));
      },
    ).catch((error) => {
      throw own === ref ? error : afterBatch(error, steps);
    });
  }
  return repeatIfCut(steps, changeOne, stateAfter);
}

export async function storeFlags(
  ref: MailboxRef,
  choice: Choice,
  change: FlagChange,
  unchangedSince?: bigint,
): Promise<BulkResult> {
  const steps = stepsOf(change);
  async function prepare(connection: ImapConnection) {
    const mailbox = await openMailbox(connection, ref, 'flag');
    if (unchangedSince !== undefined) checkCanBeConditional(mailbox);
    return { mailbox, uids: await findToChange(mailbox, choice) };
  }
  const changeChosen = (onSending: (sent: SentChange) => void) =>
    runOnce(ref.context, prepare, (_, { mailbox, uids }) => {
      onSending(sentChange(mailbox, uids, unchangedSince));
      return changeAll(mailbox, uids, steps, unchangedSince);
    });
  return repeatIfCut(steps, changeChosen, async (_, result) => result);
}
