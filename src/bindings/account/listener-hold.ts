import type { FastifyRequest } from 'fastify';
import type { Gateway } from '../../gateway.js';
import type { OpenStreams } from '../http/open-streams.js';
import { checkStillLoggedIn, contextOf, holdLogin } from './authentication.js';

/**
 * Counts a request that waits for mail as one of its account's streams. `open` runs only if there is room for it, and its
 * listener fails when the session or token ends, or the node shuts down. `release` may be called again.
 */
export function holdListener<Listener extends { fail(reason: unknown): void }>(
  request: FastifyRequest,
  { sessionLimiter }: Gateway,
  streams: OpenStreams,
  open: () => Listener,
): { listener: Listener; release(): void } {
  checkStillLoggedIn(request);
  const permit = sessionLimiter.takeStream(contextOf(request).account.foldedId);
  const listener = open();
  const end = (reason: unknown) => listener.fail(reason);
  const undo = [permit.release, holdLogin(request, end), streams.add({ isIdle: true, close: end })];
  function release(): void {
    for (const step of undo.splice(0)) step?.();
  }
  return { listener, release };
}
