import type { QueueLimits } from '../common/semaphore.js';
import { limitError } from './limit-error.js';
import type { Limits } from './settings.js';

/** How many may wait for a turn at costly work, and how long. */
export const queueLimitsOf = (what: string, limits: Limits): QueueLimits => ({
  maxLength: limits.maxQueuedRequests,
  timeoutMs: limits.commandTimeout,
  refusal: (why) =>
    limitError(
      'too_many_requests',
      `Too many ${what} are waiting`,
      limits,
      why === 'full' ? 'maxQueuedRequests' : 'commandTimeout',
      5,
    ),
});
