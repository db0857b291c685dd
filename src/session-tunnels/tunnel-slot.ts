import { GatewayError } from '../common/errors.js';
import { type Line, Turnstile } from '../common/turnstile.js';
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
  #onKnock: (() => void) | undefined;
  #hasStream = false;
  readonly #turnstile = new Turnstile(1);

  constructor(private readonly limits: Limits) {}

  get isInUse(): boolean {
    return !this.#turnstile.isIdle;
  }

  /** Tells the request that has the tunnel when another wants it. */
  onKnock(listener: () => void): void {
    this.#onKnock = listener;
    if (this.#turnstile.hasLine) listener();
  }

  /** Waits for earlier requests, and gives the function that lets the next one in. */
  async enter(isStream: boolean): Promise<() => void> {
    if (this.#hasStream) throw new GatewayError('tunnel_busy', 'A persistent request is using this tunnel.');
    this.#hasStream = isStream;
    const clearStream = () => {
      if (isStream) this.#hasStream = false;
    };
    try {
      this.#onKnock?.();
      await this.#turnstile.enter(this.#line);
    } catch (error) {
      clearStream();
      throw error;
    }
    return () => {
      clearStream();
      this.#onKnock = undefined;
      this.#turnstile.leave();
    };
  }

  get #line(): Line {
    const { limits } = this;
    const what = 'Earlier requests still hold this tunnel. Nothing ran';
    return {
      longest: limits.maxQueuedRequests,
      patience: limits.clientTimeout,
      refusal: (why) =>
        limitError('too_many_requests', what, limits, why === 'full' ? 'maxQueuedRequests' : 'clientTimeout', 1),
    };
  }
}
