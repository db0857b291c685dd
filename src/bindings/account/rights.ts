import type { FastifyRequest } from 'fastify';
import { hasRight, RIGHTS, type Right, type Scope } from '../../accounts/scope.js';
import { GatewayError } from '../../common/errors.js';
import { closedToTokens } from '../../sessions/token.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The right that a token needs here, or several of which it needs one. Without this, tokens are refused. */
    needs?: Right | readonly Right[];
  }
}

// For a route's `config`.
export const READ = { needs: 'read' } as const;
export const WRITE = { needs: 'write' } as const;
export const DRAFT = { needs: 'draft' } as const;
export const SEND = { needs: 'send' } as const;
export const DRAFT_OR_SEND = { needs: ['draft', 'send'] } as const;
export const ANY_RIGHT = { needs: RIGHTS } as const;

export function checkRouteAllows({ routeOptions }: FastifyRequest, scope: Scope): void {
  const needs = [routeOptions.config.needs ?? []].flat();
  if (needs.length === 0) throw closedToTokens();
  if (!needs.some((right) => hasRight(scope, right)))
    throw new GatewayError('not_allowed', `This needs a token with ${needs.join(' or ')} in its scope.`);
}
