import type { QueueLimits } from '../common/semaphore.js';
import { limitError } from './limit-error.js';
import type { Limits } from './settings.js';

interface QueueOptions {
  timeout?: 'commandTimeout' | 'clientTimeout';
  retryAfterSeconds?: number;
}

/** Every queue is bounded in length and in time, and its refusal names whichever bound was hit. */
export function queueLimitsOf(
  what: string,
  limits: Limits,
  { timeout = 'commandTimeout', retryAfterSeconds = 5 }: QueueOptions = {},
): QueueLimits {
  return {
    maxLength: limits.maxQueuedRequests,
    timeoutMs: limits[timeout],
    refusal: (why) =>
      limitError('too_many_requests', what, limits, why === 'full' ? 'maxQueuedRequests' : timeout, retryAfterSeconds),
  };
}
