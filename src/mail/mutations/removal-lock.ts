import type { HeldLock } from '../../cluster/locks.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { MailboxRef } from '../open-mailbox.js';

/**
 * Lets one request at a time, on all nodes, remove mail from a mailbox. Two concurrent moves of one message would each
 * leave a copy. A delete cannot double anything, so it goes on even while the store is unreachable.
 */
export function withRemovalLock<Result>(
  { context: { account, limits, services }, name }: MailboxRef,
  kind: 'move' | 'delete',
  work: (lock: HeldLock) => Promise<Result>,
): Promise<Result> {
  const what = 'Earlier requests are still removing mail from this mailbox. Nothing was done';
  const options = { queue: queueLimitsOf(what, limits, { retryAfterSeconds: 1 }), isBestEffort: kind === 'delete' };
  return services.locks.run(
    JSON.stringify(['removal', account.foldedId, name.normalize().toLowerCase()]),
    options,
    work,
  );
}
