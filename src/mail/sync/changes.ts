import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { saveSnapshot } from '../index/snapshots.js';
import { type Batches, inBatches } from '../listing/batches.js';
import type { Detail, Projection } from '../listing/summaries.js';
import type { MailboxRef, PinnedRef } from '../open-mailbox.js';
import { compare, withFlagsOfState } from './compare.js';
import { formatState, parseState } from './state.js';

export interface Changes<Item> {
  ref: PinnedRef;
  state: string;
  changed: FlaggedMessage[];
  /** A set such as `1:5,9`, or empty. */
  removed: string;
  added: Batches<Item>;
}

/** What has happened to a mailbox since a state. Without `since`, only the current state is returned. */
export async function readChanges<Item>(
  given: MailboxRef,
  since: string | undefined,
  detail: Detail,
  project: Projection<Item>,
): Promise<Changes<Item>> {
  const old = since === undefined ? undefined : parseState(given, since);
  const difference = await compare(given, old);
  const { ref, state, changed, removed } = difference;
  const added = await inBatches(ref, difference.added, detail, (message) =>
    project(withFlagsOfState(difference, message)),
  );
  const { token, isWhole } = formatState(ref, state);
  if (!isWhole) await saveSnapshot(ref, state);
  return { ref, state: token, changed, removed: removed.toString(), added };
}
