import type { PinnedRef } from '../open-mailbox.js';
import { fromSteps, type SyncState, toSteps } from '../sync/state.js';

interface Snapshot {
  uids: number[];
  flags?: [flag: string, steps: number[]][];
}

// UIDs are never reused, so how many are left below a UIDNEXT says which they are. The digest covers their flags.
const kindOf = ({ uidNext, total, digest = '', floor }: SyncState): string =>
  `state.${uidNext}.${total}.${digest}${floor ? `.${floor}` : ''}`;

/** Keeps the UIDs and flags of a state, which its token or event id has no room for. */
export async function saveSnapshot(ref: PinnedRef, state: SyncState): Promise<void> {
  const { uids, flags } = state;
  if (!uids || state.total === 0) return;
  const snapshot: Snapshot = {
    uids: toSteps(uids),
    flags: flags && [...flags].map(([flag, runs]) => [flag, toSteps(runs)]),
  };
  await ref.context.services.index.write(ref, kindOf(state), snapshot);
}

/** The same state, with its UIDs and flags if the index still has them. */
export async function withSnapshot(ref: PinnedRef, state: SyncState): Promise<SyncState> {
  if (state.uids && (state.flags || state.digest === undefined)) return state;
  const snapshot = await ref.context.services.index.read<Snapshot>(ref, kindOf(state));
  if (!snapshot) return state;
  const flags = snapshot.flags && new Map(snapshot.flags.map(([flag, steps]) => [flag, fromSteps(steps)]));
  return { ...state, uids: fromSteps(snapshot.uids), flags };
}
