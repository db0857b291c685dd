import type { FastifyReply } from 'fastify';

/** Adds a request header to the answer's Vary, unless it is there already. */
export function varyBy(reply: FastifyReply, name: string): void {
  const names = reply.getHeader('vary')?.toString().split(/, */) ?? [];
  if (!names.includes(name)) reply.header('vary', [...names, name].join(', '));
}
