import type { FastifyReply } from 'fastify';
import type { MemoryBudget } from '../../accounts/memory-budget.js';
import { MemoryScope } from '../../accounts/memory-scope.js';
import type { CancelSignal } from '../../common/cancel-signal.js';

/** A scope that closes when the answer has been sent, or the client has disconnected. */
export function memoryScopeOf(
  reply: FastifyReply,
  budget: MemoryBudget,
  owner: string,
  signal: CancelSignal,
): MemoryScope {
  const scope = new MemoryScope(budget, owner, signal);
  if (signal.isCancelled) scope.close();
  else reply.raw.once('close', () => scope.close());
  return scope;
}
