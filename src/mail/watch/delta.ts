import type { Account } from '../../accounts/accounts.js';
import { hasCode } from '../../common/errors.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { readDigested, type Summary } from '../listing/summaries.js';
import { compare, withFlagsOfState } from '../sync/compare.js';
import type { SyncState } from '../sync/state.js';
import { MAX_EVENTS } from './events.js';

export interface MailboxDelta {
  state: SyncState;
  /** What happened is too much, or cannot be told. */
  isLost: boolean;
  /** With how many messages there were up to and including each. */
  added: { message: Summary; total: number }[];
  changed: FlaggedMessage[];
  removed: number[];
}

const only = (state: SyncState, isLost: boolean): MailboxDelta => ({
  state,
  isLost,
  added: [],
  changed: [],
  removed: [],
});

async function readDelta(account: Account, name: string, old: SyncState | undefined): Promise<MailboxDelta> {
  const ref = { account, name };
  const difference = await compare(ref, old);
  const { state, changed, removed } = difference;
  // Without QRESYNC or the old UIDs, every gap counts as removed.
  const isGuessed = removed.size > 0 && state.uids !== undefined && !old?.uids;
  if (isGuessed || difference.added.length + changed.length + removed.size > MAX_EVENTS) return only(state, true);
  const messages = await readDigested(
    ref,
    difference.added,
    'envelope',
    (each) => withFlagsOfState(difference, each).summary,
  );
  const added = messages.map((message) => ({
    message,
    total: (old?.total ?? 0) + difference.added.indexOf(message.uid) + 1,
  }));
  return { state, isLost: false, added, changed, removed: removed.toArray() };
}

/** Undefined for a mailbox that has gone, or may not be read. */
export async function deltaOf(
  account: Account,
  name: string,
  old: SyncState | undefined,
): Promise<MailboxDelta | undefined> {
  try {
    return await readDelta(account, name, old);
  } catch (error) {
    if (hasCode(error, 'mailbox_not_found', 'not_allowed')) return undefined;
    if (!old || !hasCode(error, 'state_expired', 'uidvalidity_changed')) throw error;
    const fresh = await deltaOf(account, name, undefined);
    return fresh && only(fresh.state, true);
  }
}
