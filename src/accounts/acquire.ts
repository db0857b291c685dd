import type { CancelSignal } from '../common/cancel-signal.js';
import { clientVanished, hasCode } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { ImapConnection } from '../imap/connection.js';
import { MemoryNeeded } from './memory-scope.js';
import type { AcquireOptions } from './pool.js';
import { guarded, type RequestContext } from './request-context.js';
import { ScopeGuard } from './scope-guard.js';

export interface Acquired<Prepared> {
  connection: ImapConnection;
  prepared: Prepared;
  release(): void;
}

type Options = Omit<AcquireOptions, 'signal'>;

// Most commands end sooner than a new login would.
const CANCEL_GRACE = SECOND;

/** IMAP cannot cancel a command, so work whose client has disconnected is ended by closing its connection. */
async function unlessCancelled<Result>(
  connection: ImapConnection,
  signal: CancelSignal | undefined,
  work: Promise<Result>,
): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const unsubscribe = signal?.onCancel(() => {
    timer = setTimeout(() => connection.destroy(clientVanished()), CANCEL_GRACE);
  });
  try {
    return await work;
  } finally {
    clearTimeout(timer);
    unsubscribe?.();
  }
}

/**
 * Takes a connection from the pool and runs `prepare` on it, which must be safe to repeat: if the connection turns out
 * to be dead, `prepare` runs again on another, and if the server refuses an extension, it runs again without. What the
 * caller does afterwards is never repeated or cancelled.
 */
export async function acquire<Prepared>(
  { account, scope, limits, client, signal, onProgress }: RequestContext,
  prepare: (connection: ImapConnection) => Promise<Prepared>,
  { usage, prefers }: Options = {},
): Promise<Acquired<Prepared>> {
  for (let attempt = 1; ; attempt++) {
    const pooled = await account.acquire(client, { usage, prefers, signal });
    const { connection } = pooled;
    const guard = scope && new ScopeGuard(scope, connection);
    connection.guard = guard;
    const unsubscribe = onProgress && connection.onProgress(onProgress);
    const release = () => {
      unsubscribe?.();
      // On a repeated call, the connection may be another request's.
      if (connection.guard === guard) connection.guard = undefined;
      pooled.release();
    };
    try {
      const preparing = connection.extensions.withFallback(() => prepare(connection));
      return { connection, prepared: await unlessCancelled(connection, signal, preparing), release };
    } catch (error) {
      release();
      if (error instanceof MemoryNeeded) {
        await error.wait();
        continue;
      }
      const mayRetry = pooled.wasIdle && attempt <= limits.maxAccountConnections;
      if (!mayRetry || !hasCode(error, 'upstream_closed')) throw error;
    }
  }
}

/** For work that changes nothing, and so can be retried as a whole on another connection. */
export async function withRetry<Result>(
  context: RequestContext,
  work: (connection: ImapConnection) => Promise<Result>,
  options?: Options,
): Promise<Result> {
  const { prepared, release } = await acquire(context, work, options);
  release();
  return prepared;
}

/** Runs `change` at most once, after `prepare`. Every change on the IMAP server goes through here. */
export async function runOnce<Prepared, Result>(
  context: RequestContext,
  prepare: (connection: ImapConnection) => Promise<Prepared>,
  change: (connection: ImapConnection, prepared: Prepared) => Promise<Result>,
  options?: Options,
): Promise<Result> {
  const { connection, prepared, release } = await acquire(context, prepare, options);
  try {
    return await guarded(context, () => change(connection, prepared));
  } finally {
    release();
  }
}
