import { hasCode, isTransient, reasonOf } from './errors.js';

export const SECOND = 1000;
/** The longest `setTimeout` delay. A longer one fires at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

// Matches the gateway's default `--resume-timeout`.
const RETRY_WINDOW_MS = 120 * SECOND;
// Many proxies close a connection that is idle for 30 s.
const MAX_KEEP_ALIVE_MS = 25 * SECOND;

/** Calls `listener` when the signal aborts, or at once if it already has. Returns the unsubscribe function. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  const fire = () => listener(reasonOf(signal as AbortSignal));
  if (signal?.aborted) fire();
  else signal?.addEventListener('abort', fire);
  return () => signal?.removeEventListener('abort', fire);
}

/** Stops waiting when the signal fires. The work itself goes on. */
export function abortable<Result>(work: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return new Promise((resolve, reject) => {
    const unsubscribe = onAbort(signal, reject);
    void work.then(resolve, reject).then(unsubscribe);
  });
}

export function sleep(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      unsubscribe();
      resolve();
    }, milliseconds);
    const unsubscribe = onAbort(signal, (reason) => {
      clearTimeout(timer);
      reject(reason);
    });
  });
}

/** With jitter, so that the clients of a node that restarts do not all come back at once. */
export const backOff = (failures: number, maxMs: number): number =>
  Math.min(maxMs, 100 * 2 ** failures) * (0.5 + Math.random() / 2);

/**
 * Retries transient errors with back-off. An attempt that made progress calls `resetBackOff`, which also restarts the
 * retry window.
 */
export async function retrying<Result>(
  attempt: (resetBackOff: () => void) => Promise<Result>,
  signal: AbortSignal | undefined,
  mayRetry: (error: unknown) => boolean = isTransient,
): Promise<Result> {
  let [failures, failingSince] = [0, 0];
  const resetBackOff = () => {
    failures = 0;
  };
  for (;;) {
    try {
      return await attempt(resetBackOff);
    } catch (error) {
      if (failures === 0) failingSince = Date.now();
      if (Date.now() - failingSince > RETRY_WINDOW_MS || !mayRetry(error)) throw error;
      await sleep(backOff(failures++, 2 * SECOND), signal);
    }
  }
}

/** Keep-alive and response time-outs that adapt to the network path. */
export class AdaptiveTimeouts {
  /** How long a connection may stay idle before a proxy is expected to close it. */
  keepAliveMs = MAX_KEEP_ALIVE_MS;
  /** How long to wait for a response that the gateway sends immediately. */
  responseTimeoutMs = 5 * SECOND;

  get preferHeader(): Record<string, string> {
    return { prefer: `wait=${Math.floor(this.keepAliveMs / SECOND)}` };
  }

  lengthenKeepAlive(): void {
    this.keepAliveMs = Math.min(MAX_KEEP_ALIVE_MS, this.keepAliveMs * 1.1);
  }

  afterFailure(error: unknown, silentFor: number): void {
    // The link may just be slow, in which case a fixed time-out would fail every attempt.
    if (hasCode(error, 'timeout')) this.responseTimeoutMs = Math.min(120 * SECOND, this.responseTimeoutMs * 2);
    else if (silentFor > 2 * SECOND) this.keepAliveMs = Math.min(this.keepAliveMs, silentFor * 0.6);
  }

  /** Runs a long poll, and adjusts the time-outs to its outcome. */
  async poll<Result>(send: (timeoutMs: number) => Promise<Result>): Promise<Result> {
    const began = Date.now();
    try {
      const result = await send(this.keepAliveMs + 2 * this.responseTimeoutMs);
      if (Date.now() - began > this.keepAliveMs / 2) this.lengthenKeepAlive();
      return result;
    } catch (error) {
      if (isTransient(error)) this.afterFailure(error, Date.now() - began);
      throw error;
    }
  }
}
