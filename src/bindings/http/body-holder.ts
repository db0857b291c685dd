import type { FastifyReply, FastifyRequest } from 'fastify';
import { clientGroup } from '../../accounts/client-address.js';
import type { Gateway } from '../../gateway.js';
import type { MailContext, MailServices } from '../../mail/context.js';
import { cancelSignalOf } from './cancel-signal.js';
import { memoryScopeOf } from './memory.js';
import type { BodyHolder } from './whole-body.js';

export const addressOwner = ({ ip }: FastifyRequest): string => clientGroup(ip ?? '');

/** Whose budgets a tunnel's request is counted in: its session's account, or before login its address. */
export function tunnelOwner({ sessions }: Gateway, token: string | undefined, address: string): string {
  return (token !== undefined && sessions.findLocal(token)?.account?.foldedId) || clientGroup(address ?? '');
}

/**
 * Holds a body until its answer has been sent. It has a scope of its own: the request's later needs would skip their
 * wait in a scope that already held memory.
 */
export function holderUntilAnswered(
  reply: FastifyReply,
  { limits, services }: { limits: MailContext['limits']; services: MailServices },
  owner: string,
): BodyHolder {
  const signal = cancelSignalOf(reply);
  const memory = memoryScopeOf(reply, services.memory, owner, signal);
  return { limits, memory, buffers: services.buffers.shareOf(owner) };
}
