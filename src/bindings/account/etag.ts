import { randomUUID } from 'node:crypto';
import type { FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import type { MailContext } from '../../mail/context.js';
import type { FlagState } from '../../mail/mutations/flag-batch.js';
import type { Expectation } from '../../mail/mutations/flags.js';
import type { PinnedRef } from '../../mail/open-mailbox.js';
import { CONDITIONAL_WRITE_HEADERS } from './schemas.js';

const hashOf = (...state: unknown[]): string => sha256Text(JSON.stringify(state)).slice(0, 27);

/** The scope of an ETag: an opened mailbox, or the whole account. */
export type EtagScope = PinnedRef | MailContext;

/**
 * All users share the same URLs, so an ETag covers the server, the account, the mailbox and its UIDVALIDITY. A message
 * number may come to mean another message, so its ETag never matches twice.
 */
export function etagOf(scope: EtagScope, ...state: unknown[]): string {
  if ('account' in scope) return `"${hashOf(scope.account.id, '', undefined, ...state)}"`;
  const { context, name, uidValidity, isNumbered } = scope;
  return `"${hashOf(context.account.id, name, isNumbered ? randomUUID() : uidValidity, ...state)}"`;
}

/** `variant` distinguishes representations that show the same flags. If-Match ignores it. */
export function etagOfFlags(uid: number, { ref, flags, modseq }: FlagState, variant?: unknown): string {
  const etag = etagOf(ref, uid, flags.toSorted(), modseq);
  return variant === undefined ? etag : `${etag.slice(0, -1)}.${hashOf(variant).slice(0, 8)}"`;
}

/**
 * Whether an If-Match or If-None-Match header lists this ETag (RFC 9110 §13.1.1, §13.1.2). Quotes and `W/` are ignored,
 * because shells strip quotes and proxies weaken ETags.
 */
export function matchesEtag(header: string | undefined, etag: string): boolean {
  const bare = (tag: string) => tag.trim().replace(/^W\//, '').replaceAll('"', '');
  return header?.split(',').some((tag) => tag.trim() === '*' || bare(tag) === bare(etag)) ?? false;
}

const ifMatchOf = ({ headers }: FastifyRequest) =>
  headers['if-match']?.trim() === '*' ? undefined : headers['if-match'];

/** The If-Match condition on a message. The ETag of its raw content matches whatever its flags are. */
export function expectationIn(request: FastifyRequest, uid: number): Expectation | undefined {
  const tags = ifMatchOf(request)?.replace(/\.[\w-]+/g, '');
  if (tags === undefined) return undefined;
  return (state) => matchesEtag(tags, etagOfFlags(uid, state)) || matchesEtag(tags, etagOf(state.ref, uid));
}

/** Refuses a write with a precondition header (RFC 9110 §13.1) that its route would not evaluate. */
export async function refuseUncheckedConditions(request: FastifyRequest): Promise<void> {
  const { method, headers, routeOptions } = request;
  if (method === 'GET' || method === 'HEAD') return;
  const takesIfMatch = routeOptions.schema?.headers === CONDITIONAL_WRITE_HEADERS;
  const others = ['if-none-match', 'if-unmodified-since'].find((name) => name in headers);
  const unchecked = ifMatchOf(request) !== undefined && !takesIfMatch ? 'if-match' : others;
  if (!unchecked) return;
  const advice = 'The conditions are If-Match on a message or its flags, and unchangedSince on storeflags.';
  throw new GatewayError(
    'not_supported',
    `The header ${unchecked} is not supported on this route, so nothing was done. ${advice}`,
  );
}
