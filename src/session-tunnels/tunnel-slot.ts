import { GatewayError } from '../common/errors.js';
import { type QueueLimits, Semaphore } from '../common/semaphore.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Tunnel } from '../tunnel/tunnel.js';
import type { TunnelState } from '../tunnel/types.js';

/** What outlives a tunnel's connection, and its node. */
export interface SlotRecord {
  /** The last `Lemonade-Sequence` that was let in. */
  sequence?: number;
  /** As the client last saw it. */
  left?: TunnelState;
  /** More may have happened than the rest says. */
  isInDoubt?: boolean;
}

/** One named tunnel of a session, and the line of requests that wait for it. */
export class TunnelSlot {
  tunnel: Tunnel | undefined;
  record: SlotRecord = {};
  #onContention: (() => void) | undefined;
  #hasStream = false;
  readonly #semaphore = new Semaphore(1);

  constructor(private readonly limits: Limits) {}

  get isInUse(): boolean {
    return !this.#semaphore.isIdle;
  }

  /** Tells the request that has the tunnel when another wants it. */
  onContention(listener: () => void): void {
    this.#onContention = listener;
    if (this.#semaphore.hasWaiters) listener();
  }

  /** Waits for earlier requests, and gives the function that lets the next one in. */
  async acquire(isStream: boolean): Promise<() => void> {
    if (this.#hasStream) throw new GatewayError('tunnel_busy', 'A persistent request is using this tunnel.');
    this.#hasStream = isStream;
    const clearStream = () => {
      if (isStream) this.#hasStream = false;
    };
    try {
      this.#onContention?.();
      await this.#semaphore.acquire(this.#queue);
    } catch (error) {
      clearStream();
      throw error;
    }
    return () => {
      clearStream();
      this.#onContention = undefined;
      this.#semaphore.release();
    };
  }

  get #queue(): QueueLimits {
    const { limits } = this;
    const what = 'Earlier requests still hold this tunnel. Nothing ran';
    return {
      maxLength: limits.maxQueuedRequests,
      timeoutMs: limits.clientTimeout,
      refusal: (why) =>
        limitError('too_many_requests', what, limits, why === 'full' ? 'maxQueuedRequests' : 'clientTimeout', 1),
    };
  }
}
