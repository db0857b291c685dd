import type { FastifyReply } from 'fastify';
import { SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';

/**
 * The milliseconds that `Prefer: wait=SECONDS` asks for (RFC 7240 §4.3), capped at the client time-out. Sets
 * Preference-Applied.
 */
export function waitIn(reply: FastifyReply, { clientTimeout }: Limits): number | undefined {
  const [, seconds] =
    /(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)/i.exec(reply.request.headers.prefer?.toString() ?? '') ?? [];
  if (seconds === undefined) return undefined;
  const wait = Math.min(clientTimeout, Number(seconds) * SECOND);
  reply.header('preference-applied', `wait=${Math.ceil(wait / SECOND)}`);
  return wait;
}
