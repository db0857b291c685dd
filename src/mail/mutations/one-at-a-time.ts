import { KeyedSemaphore } from '../../common/semaphore.js';
import { limitError } from '../../config/limit-error.js';
import type { MailboxRef } from '../open-mailbox.js';

const removals = new KeyedSemaphore(1);

/** Two moves of one message that run at once, as after a double click, would each leave a copy. */
export function removingAlone<Result>(
  { account: { id, limits }, name }: MailboxRef,
  work: () => Promise<Result>,
): Promise<Result> {
  const what = 'Earlier requests are still removing mail from this mailbox. Nothing was done';
  return removals.run(id + name.normalize().toLowerCase(), work, {
    maxLength: limits.maxQueuedRequests,
    timeoutMs: limits.commandTimeout,
    refusal: () => limitError('too_many_requests', what, limits, 'commandTimeout', 1),
  });
}
