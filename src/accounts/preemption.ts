import { GatewayError } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { ImapConnection } from '../imap/connection.js';

/** `long` is a download or an upload. `resumed` is a download that was preempted, and continues from its offset. */
export type UsageKind = 'short' | 'long' | 'resumed';

export const PREEMPTION_CHECK = 50;
// A connection whose reader keeps up is never paused for this long.
const MIN_STALL_MS = 100;
// Each preemption costs a login, so slow downloads preempt each other only rarely.
const WAIT_BEFORE_PREEMPTING: Record<UsageKind, number> = { short: 0, long: SECOND / 4, resumed: 10 * SECOND };

/** Ends a download whose connection another request needs. */
export class Preempted extends GatewayError {
  constructor() {
    super('upstream_busy', 'The connection was needed for another request.');
  }
}

/** If slow readers keep a request waiting, closes the connection of the one that has stalled longest. */
export function preemptIfNeeded(
  longUses: ReadonlySet<ImapConnection>,
  waiters: readonly { usage: UsageKind; since: number }[],
  capacity: number,
): void {
  const isBlocked = (usage: UsageKind) => longUses.size >= (usage === 'short' ? capacity : capacity - 1);
  if (!waiters.some(({ usage, since }) => isBlocked(usage) && Date.now() - since >= WAIT_BEFORE_PREEMPTING[usage]))
    return;
  const [stalled] = [...longUses].sort((a, b) => b.pausedFor - a.pausedFor);
  if (stalled && stalled.pausedFor >= MIN_STALL_MS) stalled.destroy(new Preempted());
}
