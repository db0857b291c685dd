import { GatewayError, hasCode } from '../../common/errors.js';
import { fetchFlags } from '../../imap/commands/messages.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { saveSnapshot, withSnapshot } from '../index/snapshots.js';
import { inBatches } from '../listing/batches.js';
import type { Detail, Projection } from '../listing/summaries.js';
import { type MailboxRef, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { type Backlog, NO_BACKLOG, newestAmong, readStale, saveStale, widened } from './backlog.js';
import { compare, withFlagsOfState } from './compare.js';
import { flagsIn, rangeOf, type SyncState } from './state.js';

/** The client holds what `state` covers, but for the backlog. */
export interface Progress {
  state: SyncState;
  backlog: Backlog;
  /** Of the whole mailbox, when `state` was made. */
  total: number;
}

/** A mailbox that is ready for a page. Its backlog may be too large for a token, and does not yet include `changed`. */
export interface Prepared extends Progress {
  ref: PinnedRef;
  reset: boolean;
  changed: FlaggedMessage[];
  removed: UidSet;
}

/** What is left of one answer. */
export interface Room {
  messages: number;
  bytes: number;
}

export interface Wanted {
  detail: Detail;
  /** Gives a message's JSON. */
  project: Projection<string>;
}

export interface ChangesPage {
  added: string[];
  changed: FlaggedMessage[];
  backlog: Backlog;
  room: Room;
}

const NONE = UidSet.of([]);
// As text, joined with the rest of the answer, and as bytes.
const MEMORY_PER_BYTE = 3;

/** Compares the mailbox with the client's progress. If that is missing or has expired, the client starts anew. */
export async function prepareByComparing(given: MailboxRef, old?: Progress, window?: number): Promise<Prepared> {
  const difference = await compare(given, old?.state, undefined, window).catch((error) => {
    if (!old || !hasCode(error, 'state_expired')) throw error;
  });
  if (!difference) return prepareByComparing(given, undefined, window);
  const { ref, state, changed, removed, mailboxTotal: total } = difference;
  if (!ref.keepsUids) throw new GatewayError('conflict', 'The mailbox does not keep its UIDs, so it cannot be synced.');
  await saveSnapshot(ref, state);
  const [range, backlog] = [state.total === 0 ? NONE : rangeOf(state), old?.backlog ?? NO_BACKLOG];
  const unsent = old ? backlog.unsent.plus(range.without(rangeOf(old.state))).within(range) : range;
  const stale = backlog.stale.within(range);
  return { ref, state, total, reset: !old, changed, removed, backlog: { ...backlog, unsent, stale } };
}

/** Goes on with the backlog, without a comparison. Undefined if that needs flags which the index has lost. */
export async function prepareBacklog(given: MailboxRef, old: Progress): Promise<Prepared | undefined> {
  const ref = await readMailbox({ ...given, uidValidity: old.state.uidValidity }, async (mailbox) => mailbox.ref);
  const state = await withSnapshot(ref, old.state);
  return state.modseq || state.flags ? { ...old, ref, state, reset: false, changed: [], removed: NONE } : undefined;
}

/** In the order of `uids`, up to the first that exceeds `maxBytes`. `end` is then its UID. */
async function readAdded({ ref, state }: Prepared, uids: number[], { detail, project }: Wanted, maxBytes: number) {
  const batches = await inBatches(ref, uids, detail, (message) => ({
    uid: message.summary.uid,
    json: project(withFlagsOfState({ state }, message)),
  }));
  const added: string[] = [];
  let bytes = 0;
  for await (const batch of batches) {
    // A streamed batch gives back its memory, while the answer still holds its messages.
    if (!Array.isArray(batches))
      await ref.context.memory.reserve(batch.reduce((sum, { json }) => sum + json.length * MEMORY_PER_BYTE, 0));
    for (const { uid, json } of batch) {
      added.push(json);
      bytes += json.length;
      if (bytes >= maxBytes) return { added, bytes, end: uid };
    }
  }
  return { added, bytes, end: 0 };
}

async function readChanged({ ref, state: { flags }, changed }: Prepared, uids: number[]): Promise<FlaggedMessage[]> {
  if (flags) return uids.map((uid) => ({ uid, flags: flagsIn(flags, uid), modseq: null }));
  const wanted = UidSet.of(uids);
  const known = changed.filter(({ uid }) => wanted.has(uid));
  if (known.length === uids.length) return known.reverse();
  return (await readMailbox(ref, ({ connection }) => fetchFlags(connection, wanted))).reverse();
}

/** The newest of the added and changed messages, as many as there is room for, and the backlog that then remains. */
export async function readChangesPage(prepared: Prepared, wanted: Wanted, room: Room): Promise<ChangesPage> {
  const { ref, state, backlog } = prepared;
  const { unsent } = backlog;
  const found = UidSet.of(prepared.changed.map(({ uid }) => uid)).without(unsent);
  const stale = (await readStale(ref, backlog)).plus(found);
  const newest = await newestAmong(ref, unsent.plus(stale), room.messages + 1, state.uids);
  const [next = 0] = newest.splice(room.messages);
  const fresh = newest.filter((uid) => unsent.has(uid));
  const { added, bytes, end } = await readAdded(prepared, fresh, wanted, room.bytes);
  const changed = await readChanged(
    prepared,
    newest.filter((uid) => uid >= end && !unsent.has(uid)),
  );
  const left = UidSet.below(end || next + 1);
  const staleLeft = found.within(left).size > 0 ? await saveStale(ref, stale.within(left)) : undefined;
  return {
    added,
    changed,
    backlog: {
      ...(staleLeft ?? { staleHash: backlog.staleHash, stale: backlog.stale.within(left) }),
      unsent: widened(unsent.within(left)),
    },
    room: { messages: room.messages - added.length - changed.length, bytes: room.bytes - bytes },
  };
}
