import { GatewayError } from '../common/errors.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { Semaphore } from '../common/semaphore.js';
import { queueLimitsOf } from '../config/queue-limits.js';
import type { Limits } from '../config/settings.js';
import type { Tunnel } from '../tunnel/tunnel.js';
import type { TunnelState } from '../tunnel/types.js';

/** The part of a tunnel that outlives its connection and its node. It is stored: see docs/formats.md. */
export interface SlotRecord {
  /** The last `Lemonade-Sequence` that was admitted. */
  sequence?: number;
  /** The tunnel's state as the client last saw it. */
  left?: TunnelState;
  /** More requests may have run than the other fields show. */
  isInDoubt?: boolean;
}

/** One named tunnel of a session, and the queue of requests that wait for it. */
export class TunnelSlot {
  tunnel: Tunnel | undefined;
  record: SlotRecord = {};
  readonly #contention = new Listeners();
  readonly #semaphore = new Semaphore(1);
  #hasStream = false;

  constructor(private readonly limits: Limits) {}

  /** Whether a request has it, or its connection is open. */
  get isActive(): boolean {
    return !this.#semaphore.isIdle || Boolean(this.tunnel?.isOpen);
  }

  /** Tells the request that has the tunnel when another one waits for it. */
  onContention(listener: () => void): Unsubscribe {
    if (this.#semaphore.hasWaiters) listener();
    return this.#contention.add(listener);
  }

  /** Waits for earlier requests. Returns the function that lets the next one in. */
  async acquire(isStream: boolean): Promise<() => void> {
    if (this.#hasStream) throw new GatewayError('tunnel_busy', 'A persistent request is using this tunnel.');
    this.#hasStream = isStream;
    const clearStream = () => {
      if (isStream) this.#hasStream = false;
    };
    try {
      this.#contention.emit();
      const what = 'Earlier requests still hold this tunnel. Nothing ran';
      await this.#semaphore.acquire(
        queueLimitsOf(what, this.limits, { timeout: 'clientTimeout', retryAfterSeconds: 1 }),
      );
    } catch (error) {
      clearStream();
      throw error;
    }
    return () => {
      clearStream();
      this.#semaphore.release();
    };
  }
}
