import type { CancelSignal } from '../common/cancel-signal.js';
import { clientVanished, hasCode } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { ImapConnection } from '../imap/connection.js';
import type { Account } from './accounts.js';
import type { UsageKind } from './preemption.js';

export interface Acquired<Prepared> {
  connection: ImapConnection;
  prepared: Prepared;
  release(): void;
}

// Most commands end sooner than a new login would.
const GRACE = SECOND;

/** IMAP cannot cancel a command, so work that nobody waits for any more is ended by cutting its connection. */
async function unlessAbandoned<Result>(
  connection: ImapConnection,
  signal: CancelSignal | undefined,
  work: Promise<Result>,
): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const abandon = () => {
    timer = setTimeout(() => connection.destroy(clientVanished()), GRACE);
  };
  const stopListening = signal?.listen(abandon);
  try {
    return await work;
  } finally {
    clearTimeout(timer);
    stopListening?.();
  }
}

/**
 * Borrows a connection that has proved alive by running `prepare`. That must be safe to repeat: if a pooled connection
 * turns out to be dead, it runs again on another. Nothing after it is ever repeated or cut short.
 */
export async function acquire<Prepared>(
  account: Account,
  prepare: (connection: ImapConnection) => Promise<Prepared>,
  length: UsageKind = 'short',
): Promise<Acquired<Prepared>> {
  const { signal, limits } = account;
  for (let attempt = 1; ; attempt++) {
    const { connection, isReused, release: returnToPool } = await account.acquire(length, signal);
    const unsubscribe = account.onProgress && connection.onProgress(account.onProgress);
    const release = () => {
      unsubscribe?.();
      returnToPool();
    };
    try {
      return { connection, prepared: await unlessAbandoned(connection, signal, prepare(connection)), release };
    } catch (error) {
      release();
      const mayRetry = isReused && attempt <= limits.maxAccountConnections;
      if (!mayRetry || !hasCode(error, 'upstream_closed')) throw error;
    }
  }
}

/** For work that changes nothing, and so is safe to repeat as a whole. */
export function withRetry<Result>(
  account: Account,
  work: (connection: ImapConnection) => Promise<Result>,
): Promise<Result> {
  return runOnce(account, work, async (_, result) => result);
}

/** Runs `change` once at most, after `prepare`. */
export async function runOnce<Prepared, Result>(
  account: Account,
  prepare: (connection: ImapConnection) => Promise<Prepared>,
  change: (connection: ImapConnection, prepared: Prepared) => Promise<Result>,
  length?: UsageKind,
): Promise<Result> {
  const { connection, prepared, release } = await acquire(account, prepare, length);
  try {
    return await change(connection, prepared);
  } finally {
    release();
  }
}
