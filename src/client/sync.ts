import type { Summary } from './api.generated.js';
import { hasCode } from './errors.js';
import type { Gateway } from './http/gateway.js';
import { type CallOptions, call } from './rest.js';
import { ascendingTestOf } from './uid-set.js';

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

/** Returns the updated mirror and the changes, without mutating `mirror`. An expired mirror is replaced whole. */
export async function sync(
  gateway: Gateway,
  mailbox: string,
  mirror?: Mirror,
  options: SyncOptions = {},
): Promise<Synced> {
  const { state: since = '0', messages: known = [] } = mirror ?? {};
  try {
    const { state, added, ...updates } = await call(
      gateway,
      'getChanges',
      { mailbox, since, fields: options.fields },
      options,
    );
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
    return { ...(await sync(gateway, mailbox, undefined, options)), removed: known };
  }
}
