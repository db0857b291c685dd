import type { Summary } from './api.generated.js';
import { hasCode } from './errors.js';
import type { CallOptions, Rest } from './rest.js';

/** A client's copy of a mailbox. It is plain JSON: store it, and pass it to the next `sync`. */
export interface Mirror {
  state: string;
  /** In the order of their UIDs. */
  messages: Summary[];
}

export interface Synced extends Mirror {
  added: Summary[];
  changed: Summary[];
  removed: Summary[];
}

export interface SyncOptions extends CallOptions {
  /** Extra summary fields, such as `preview`. */
  fields?: string[];
}

/** Returns a membership test for a UID set. It must be called with ascending UIDs. */
function ascendingTestOf(set: string): (uid: number) => boolean {
  const ranges = (set.match(/[\d:]+/g) ?? []).map((range) => range.split(':').map(Number));
  const ends = ranges.map((range) => [Math.min(...range), Math.max(...range)] as const).sort((a, b) => b[0] - a[0]);
  return (uid) => {
    while ((ends[ends.length - 1]?.[1] ?? uid) < uid) ends.pop();
    return (ends[ends.length - 1]?.[0] ?? uid + 1) <= uid;
  };
}

/** Returns the updated mirror and the changes, without mutating `mirror`. An expired mirror is replaced whole. */
export async function sync(
  rest: Rest,
  mailbox: string,
  mirror: Mirror | undefined,
  options: SyncOptions,
): Promise<Synced> {
  const { state: since = '0', messages: known = [] } = mirror ?? {};
  try {
    const { state, added, ...updates } = await rest.getChanges({ mailbox, since, fields: options.fields }, options);
    const [isRemoved, changes] = [
      ascendingTestOf(updates.removed),
      new Map(updates.changed.map((each) => [each.uid, each])),
    ];
    const synced: Synced = { state, messages: [], added, changed: [], removed: [] };
    for (const message of known) {
      const change = changes.get(message.uid ?? 0);
      const current = change ? { ...message, ...change } : message;
      const isGone = isRemoved(message.uid ?? 0);
      (isGone ? synced.removed : synced.messages).push(current);
      if (change && !isGone) synced.changed.push(current);
    }
    return { ...synced, messages: synced.messages.concat(added) };
  } catch (error) {
    if (!mirror || !hasCode(error, 'state_expired')) throw error;
    return { ...(await sync(rest, mailbox, undefined, options)), removed: known };
  }
}
