import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { invalidRequest } from '../../common/errors.js';
import type { MailContext } from '../../mail/context.js';
import type { Attempt, KeyedRequest, KeyOptions } from '../../mail/idempotency/keys.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';

export function keyIn({ headers }: FastifyRequest): string | undefined {
  const key = headers['idempotency-key']?.toString().replace(/^"(.*)"$/, '$1');
  if (key === undefined || /^.{1,255}$/.test(key)) return key;
  throw invalidRequest('Idempotency-Key must have from 1 to 255 characters.');
}

/**
 * Runs a write, at most once per `Idempotency-Key`. For streaming writes, which must call `commit` themselves. With
 * `keyScope`, the same key may also be used for requests outside that scope.
 */
export async function streamOnce<Result>(
  reply: FastifyReply,
  context: MailContext,
  { keyScope, ...about }: Omit<KeyedRequest, 'context' | 'key'> & { keyScope?: string },
  write: (attempt?: Attempt<Result>) => Promise<Result>,
): Promise<Result> {
  const given = keyIn(reply.request);
  if (given === undefined) return write();
  const key = keyScope === undefined ? given : `${keyScope}\n${given}`;
  const { outcome, isReplayed } = await context.services.idempotencyKeys.run({ ...about, context, key }, write);
  if (isReplayed) reply.header('idempotent-replayed', 'true');
  if ('error' in outcome) throw outcome.error;
  return outcome.result;
}

/** The parts of a request that a retry must repeat. Parameter order, `progress` and a trailing slash may differ. */
function fingerprintOf({ method, routeOptions, params, query, body, headers }: FastifyRequest): unknown[] {
  const parameters = Object.entries(query as object).filter(([name]) => !/^(?:progress|upstream)$/i.test(name));
  const { uid } = params as { uid?: number };
  // WebDAV's bodies are streams, which its routes read and pass as `more`.
  const json = body instanceof Readable ? undefined : body;
  return [method, routeOptions.url?.replace(/\/$/, ''), uid, parameters.sort(), json, headers['if-match']];
}

export interface WriteOptions extends KeyOptions {
  /** Anything else that identifies the request, besides its route, `uid`, query, JSON body and If-Match. */
  more?: unknown;
}

/** Like `streamOnce`, for any other write. `write` must use the context that it is given, and return plain data. */
export function writeOnce<Result>(
  reply: FastifyReply,
  context: MailContext,
  write: (context: MailContext) => Promise<Result>,
  { more, ...options }: WriteOptions = {},
): Promise<Result> {
  const fingerprint = async () => [...fingerprintOf(reply.request), more];
  return streamOnce(reply, context, { ...options, fingerprint }, (attempt) =>
    write(attempt ? { ...context, guardChange: attempt.guardChange } : context),
  );
}

export function writeMailboxOnce<Result>(
  reply: FastifyReply,
  ref: MailboxRef,
  write: (ref: MailboxRef) => Promise<Result>,
  options: KeyOptions = {},
): Promise<Result> {
  return writeOnce(reply, ref.context, (context) => write({ ...ref, context }), { ...options, more: ref.name });
}

export const REPEATABLE: KeyOptions = { isRepeatable: true };
