import { GatewayError, hasCode } from '../../common/errors.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import { createToken } from '../../store/sealer.js';
import type { MailboxRef } from '../open-mailbox.js';
import { type ImportProgress, noProgress } from './progress.js';

/** Where an import keeps its progress. */
export interface Journal {
  /** Undefined if no import has begun. */
  read(): Promise<ImportProgress | undefined>;
  /** Runs `work` while no other attempt does. `work` changes the progress in place. */
  update(work: (progress: ImportProgress, save: () => Promise<void>) => Promise<void>): Promise<void>;
}

export function journalInMemory(): Journal {
  const progress = noProgress();
  return { read: async () => progress, update: (work) => work(progress, async () => {}) };
}

/**
 * The key's own record holds only a random token, which names and seals the progress. Attempts take turns by the batch, so
 * one that hangs on a dead link blocks no retry.
 */
export function journalOfKey({ context, name }: MailboxRef, key: string): Journal {
  const { idempotencyKeys, checkpoints, locks } = context.services;
  let token: string | undefined;

  async function tokenOfKey(ifNew: () => Promise<string>): Promise<string> {
    if (token) return token;
    const { outcome } = await idempotencyKeys.run({ context, key, fingerprint: async () => ['import', name] }, ifNew);
    if ('error' in outcome) throw outcome.error;
    token = outcome.result;
    return token;
  }

  return {
    async read() {
      try {
        const known = await tokenOfKey(() => Promise.reject(new GatewayError('not_found', 'The key is new.')));
        return (await checkpoints.read<ImportProgress>(known)) ?? noProgress();
      } catch (error) {
        if (hasCode(error, 'not_found')) return undefined;
        throw error;
      }
    },
    async update(work) {
      const own = await tokenOfKey(async () => createToken());
      const queue = queueLimitsOf('Another attempt with this key is still storing messages', context.limits);
      await locks.run(JSON.stringify(['import', own]), { queue }, async (lock) => {
        const progress = (await checkpoints.read<ImportProgress>(own)) ?? noProgress();
        await work(progress, async () => {
          lock.check();
          await checkpoints.write(own, progress);
        });
      });
    },
  };
}
