import { randomUUID } from 'node:crypto';
import type { FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import type { Expectation, FlagState } from '../../mail/mutations/flags.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { IF_MATCH } from './schemas.js';

const hashOf = (...state: unknown[]): string => sha256Text(JSON.stringify(state)).slice(0, 27);

/**
 * All users share the same URLs, so a tag covers the server, the account, the mailbox and its UIDVALIDITY.
 * That is known once the mailbox has been opened. A message number may come to mean other mail, so its tag is new each time.
 */
export function etagOf({ account, name, uidValidity, isNumbered }: MailboxRef, ...state: unknown[]): string {
  return `"${hashOf(account.id, name, isNumbered ? randomUUID() : uidValidity, ...state)}"`;
}

/** A `variant` tells apart documents that show the same flags. If-Match does not look at it. */
export function etagOfFlags(ref: MailboxRef, uid: number, { flags, modseq }: FlagState, variant?: unknown): string {
  const etag = etagOf(ref, uid, flags.toSorted(), modseq);
  return variant === undefined ? etag : `${etag.slice(0, -1)}.${hashOf(variant).slice(0, 8)}"`;
}

/** Whether an If-Match or If-None-Match header names a tag. Shells eat its quotes, and proxies mark it weak. */
export function namesEtag(header: string | undefined, etag: string): boolean {
  const bare = (tag: string) => tag.trim().replace(/^W\//, '').replaceAll('"', '');
  return header?.split(',').some((tag) => tag.trim() === '*' || bare(tag) === bare(etag)) ?? false;
}

const ifMatchOf = ({ headers }: FastifyRequest) =>
  headers['if-match']?.trim() === '*' ? undefined : headers['if-match'];

/** What If-Match expects of a message. The tag of its bytes holds whatever its flags are. */
export function expectationIn(request: FastifyRequest, ref: MailboxRef, uid: number): Expectation | undefined {
  const tags = ifMatchOf(request)?.replace(/\.[\w-]+/g, '');
  if (tags === undefined) return undefined;
  return (state) => namesEtag(tags, etagOfFlags(ref, uid, state)) || namesEtag(tags, etagOf(ref, uid));
}

/** A write whose condition nothing would check must not be made. */
export async function refuseUncheckedConditions(request: FastifyRequest): Promise<void> {
  const { method, headers, routeOptions } = request;
  if (method === 'GET' || method === 'HEAD') return;
  const takesIfMatch = routeOptions.schema?.headers === IF_MATCH;
  const others = ['if-none-match', 'if-unmodified-since'].find((name) => name in headers);
  const unchecked = ifMatchOf(request) !== undefined && !takesIfMatch ? 'if-match' : others;
  if (!unchecked) return;
  const advice = 'Only If-Match on a message or its flags can, and unchangedSince on storeflags.';
  throw new GatewayError(
    'not_supported',
    `The header ${unchecked} cannot make this conditional, so nothing was done. ${advice}`,
  );
}
