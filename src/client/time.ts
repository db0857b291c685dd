import { hasCode, isPassing, reasonOf } from './errors.js';

export const SECOND = 1000;
/** A timer with a longer one fires at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

// As long as a gateway waits by default for a client to come back.
const RETRY_PATIENCE = 120 * SECOND;
// Many proxies cut what is silent for 30 s.
const MAX_QUIET_MS = 25 * SECOND;

/** Calls `listener` once the signal has fired, and gives the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  const fire = () => listener(reasonOf(signal as AbortSignal));
  if (signal?.aborted) fire();
  else signal?.addEventListener('abort', fire);
  return () => signal?.removeEventListener('abort', fire);
}

/** Stops waiting when the signal fires. The work itself goes on. */
export function abortable<Result>(work: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, reject);
    void work.then(resolve, reject).then(forget);
  });
}

export function sleep(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      forget();
      resolve();
    }, milliseconds);
    const forget = onAbort(signal, (reason) => {
      clearTimeout(timer);
      reject(reason);
    });
  });
}

/** With jitter, so that the clients of a node that restarts do not all come back at once. */
export const backOff = (failures: number, longest: number): number =>
  Math.min(longest, 100 * 2 ** failures) * (0.5 + Math.random() / 2);

/** Tries again while the fault may pass. An attempt that came some way calls `afresh`, which renews the patience. */
export async function retrying<Result>(
  attempt: (afresh: () => void) => Promise<Result>,
  signal: AbortSignal,
): Promise<Result> {
  let [failures, failingSince] = [0, 0];
  const afresh = () => {
    failures = 0;
  };
  for (;;) {
    try {
      return await attempt(afresh);
    } catch (error) {
      if (failures === 0) failingSince = Date.now();
      if (!isPassing(error) || Date.now() - failingSince > RETRY_PATIENCE) throw error;
      await sleep(backOff(failures++, 2 * SECOND), signal);
    }
  }
}

/** What has been learnt about the path to the gateway. */
export class Pace {
  /** How long it may stay silent, before a proxy cuts it. */
  quiet = MAX_QUIET_MS;
  /** How long an answer may take that is due at once. */
  grace = 5 * SECOND;

  get preference(): Record<string, string> {
    return { prefer: `wait=${Math.floor(this.quiet / SECOND)}` };
  }

  afterQuiet(): void {
    this.quiet = Math.min(MAX_QUIET_MS, this.quiet * 1.1);
  }

  afterFailure(error: unknown, silentFor: number): void {
    // The link may only be slow, and would then time out for ever.
    if (hasCode(error, 'timeout')) this.grace = Math.min(120 * SECOND, this.grace * 2);
    else if (silentFor > 2 * SECOND) this.quiet = Math.min(this.quiet, silentFor * 0.6);
  }

  /** Runs a long poll, and learns from how it ends. */
  async poll<Result>(send: (patience: number) => Promise<Result>): Promise<Result> {
    const began = Date.now();
    try {
      const result = await send(this.quiet + 2 * this.grace);
      if (Date.now() - began > this.quiet / 2) this.afterQuiet();
      return result;
    } catch (error) {
      if (isPassing(error)) this.afterFailure(error, Date.now() - began);
      throw error;
    }
  }
}
