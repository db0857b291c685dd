import { GatewayError } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { ImapConnection } from '../imap/connection.js';

/** `long` is a download or an upload. `resumed` is a download that was recalled, and goes on where it stopped. */
export type UsageKind = 'short' | 'long' | 'resumed';

export const PREEMPTION_CHECK = 50;
// A connection whose reader keeps up is never paused for this long.
const STALL = 100;
// Each recall costs a login, so slow downloads take long turns.
const PATIENCE: Record<UsageKind, number> = { short: 0, long: SECOND / 4, resumed: 10 * SECOND };

/** Ends a download whose connection another request needs. */
export class Preempted extends GatewayError {
  constructor() {
    super('upstream_busy', 'The connection was needed for another request.');
  }
}

/** If slow readers keep a request waiting, cuts the connection of the one that has been stalled longest. */
export function preemptIfNeeded(
  longUses: ReadonlySet<ImapConnection>,
  waiters: readonly { length: UsageKind; since: number }[],
  capacity: number,
): void {
  const isKeptOut = (length: UsageKind) => longUses.size >= (length === 'short' ? capacity : capacity - 1);
  if (!waiters.some(({ length, since }) => isKeptOut(length) && Date.now() - since >= PATIENCE[length])) return;
  const [stalled] = [...longUses].sort((a, b) => b.pausedFor - a.pausedFor);
  if (stalled && stalled.pausedFor >= STALL) stalled.destroy(new Preempted());
}
