import { hasCode } from '../../common/errors.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { type MailContext, withOwnMemory } from '../context.js';
import { saveSnapshot } from '../index/snapshots.js';
import { readAll } from '../listing/batches.js';
import type { Summary } from '../listing/summaries.js';
import type { PinnedRef } from '../open-mailbox.js';
import { compare, type Hints, withFlagsOfState } from '../sync/compare.js';
import type { SyncState } from '../sync/state.js';
import { MAX_EVENTS } from './events.js';
import { formatPosition } from './positions.js';

export interface MailboxDelta {
  ref: PinnedRef;
  state: SyncState;
  /** Too much has changed, or the changes cannot be worked out. */
  isLost: boolean;
  /** `total` counts the mailbox's messages up to and including this one. */
  added: { message: Summary; total: number }[];
  changed: FlaggedMessage[];
  removed: number[];
}

const lost = ({ ref, state }: Pick<MailboxDelta, 'ref' | 'state'>): MailboxDelta => ({
  ref,
  state,
  isLost: true,
  added: [],
  changed: [],
  removed: [],
});

async function readDelta(
  context: MailContext,
  name: string,
  old: SyncState | undefined,
  hints?: Hints,
): Promise<MailboxDelta> {
  const difference = await compare({ context, name }, old, hints);
  const { ref, state, changed, removed } = difference;
  // An event's id has room for neither UIDs nor flags, and the listener may come back to another node.
  if (!old?.uids || formatPosition(old) !== formatPosition(state)) await saveSnapshot(ref, state);
  if (difference.isApproximate || difference.added.length + changed.length + removed.size > MAX_EVENTS)
    return lost(difference);
  const messages = await readAll(ref, difference.added, (each) => withFlagsOfState(difference, each).summary);
  if (!messages) return lost(difference);
  const added = messages.map((message) => ({
    message,
    total: (old?.total ?? 0) + difference.added.indexOf(message.uid) + 1,
  }));
  return { ref, state, isLost: false, added, changed, removed: removed.toArray() };
}

/** Undefined for a mailbox that has gone, or may not be read. */
export async function deltaOf(
  context: MailContext,
  name: string,
  old: SyncState | undefined,
  hints?: Hints,
): Promise<MailboxDelta | undefined> {
  try {
    return await withOwnMemory(context, (own) => readDelta(own, name, old, hints));
  } catch (error) {
    if (hasCode(error, 'mailbox_not_found', 'not_allowed')) return undefined;
    if (!old || !hasCode(error, 'state_expired', 'uidvalidity_changed')) throw error;
    const fresh = await deltaOf(context, name, undefined);
    return fresh && lost(fresh);
  }
}
