import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import { ChangesOnce, type Commit } from '../../mail/mutations/once.js';
import { accountOf } from './authentication.js';

export const IDEMPOTENCY_HEADERS = Type.Object({
  'Idempotency-Key': Type.Optional(
    Type.String({ description: 'With the same key, a retry does nothing again for 24 hours.' }),
  ),
});

/** Makes a change, and with an `Idempotency-Key` only once. */
export async function changeOnce<Result>(
  gateway: Gateway,
  reply: FastifyReply,
  meaning: () => Promise<unknown>,
  change: (commit?: Commit, noteSoFar?: (result: Result) => Promise<void>) => Promise<Result>,
): Promise<Result> {
  const key = reply.request.headers['idempotency-key']?.toString().replace(/^"(.*)"$/, '$1');
  if (key === undefined) return change();
  if (!/^.{1,255}$/.test(key)) throw invalidRequest('Idempotency-Key must have from 1 to 255 characters.');
  const { result, isReplayed } = await new ChangesOnce(gateway).run(
    { account: accountOf(reply.request), key, meaning },
    change,
  );
  if (isReplayed) reply.header('idempotent-replayed', 'true');
  return result;
}
