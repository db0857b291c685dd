import type { CancelSignal } from '../common/cancel-signal.js';
import { Counts } from '../common/counts.js';
import { clientVanished, type GatewayError } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';

export interface Reservation {
  /** Never waits. False, with nothing changed, if the new size does not fit. A smaller size always fits. */
  tryResize(bytes: number): boolean;
  /** May be called more than once. */
  release(): void;
}

interface Charge {
  account: number;
  node: number;
}

interface Waiter {
  owner: string;
  bytes: number;
  grant(): void;
}

// Small requests skip the queue, and have a quarter more room, so that large ones cannot lock them out.
const SMALL_BYTES = 256 * KiB;
const SMALL_HEADROOM = 1.25;
// A reservation counts for at most this much of the node, so that one stalled upload leaves room for other accounts.
const MAX_NODE_SHARE = 0.6;
const RETRY_AFTER_SECONDS = 2;
const NO_CHARGE: Charge = { account: 0, node: 0 };

/**
 * Bounds the sum of what requests hold in memory, for the node and for each owner. An owner is an account's `foldedId`,
 * or before login a client's address. A reservation above the owner's budget is granted when the owner holds nothing else.
 */
export class MemoryBudget {
  readonly #usedBy = new Counts();
  #used = 0;
  #waiters: Waiter[] = [];

  constructor(private readonly limits: Limits) {}

  get usage(): { bytes: number; waiters: number } {
    return { bytes: this.#used, waiters: this.#waiters.length };
  }

  tryReserve(owner: string, bytes: number): Reservation | undefined {
    const isOvertaking = bytes > SMALL_BYTES && this.#waiters.some((waiter) => this.#precedes(waiter, owner));
    return isOvertaking || this.#exceeded(owner, bytes) ? undefined : this.overdraw(owner, bytes);
  }

  /** Waits its turn, up to the command time-out. Then it is 429 for the account's limit, or 503 for the node's. */
  async reserve(owner: string, bytes: number, signal?: CancelSignal): Promise<Reservation> {
    const granted = this.tryReserve(owner, bytes);
    if (granted) return granted;
    signal?.throwIfCancelled();
    if (this.#waiters.filter((waiter) => waiter.owner === owner).length >= this.limits.maxQueuedRequests) {
      throw limitError('too_many_requests', 'Too many requests wait for memory', this.limits, 'maxQueuedRequests', 1);
    }
    return new Promise((resolve, reject) => {
      const stopWaiting = () => {
        clearTimeout(timer);
        unsubscribe?.();
      };
      const giveUp = (error: GatewayError) => {
        stopWaiting();
        this.#waiters = this.#waiters.filter((other) => other !== waiter);
        reject(error);
        this.#dispatch();
      };
      const grant = () => {
        stopWaiting();
        resolve(this.overdraw(owner, bytes));
      };
      const waiter = { owner, bytes, grant };
      const timer = setTimeout(() => giveUp(this.refusal(owner, bytes)), this.limits.commandTimeout);
      const unsubscribe = signal?.onCancel(() => giveUp(clientVanished()));
      this.#waiters.push(waiter);
    });
  }

  /** Reserves whether or not it fits. For a request that already holds memory, and could deadlock if it waited. */
  overdraw(owner: string, bytes: number): Reservation {
    let [size, charge] = [bytes, this.#recharge(owner, NO_CHARGE, bytes)];
    let isReleased = false;
    const tryResize = (wanted: number) => {
      if (isReleased || (wanted > size && this.#exceeded(owner, wanted, charge))) return false;
      const isShrinking = wanted < size;
      [size, charge] = [wanted, this.#recharge(owner, charge, wanted)];
      if (isShrinking) this.#dispatch();
      return true;
    };
    const release = () => {
      tryResize(0);
      isReleased = true;
    };
    return { tryResize, release };
  }

  /** The error for a reservation that does not fit. */
  refusal(owner: string, bytes: number): GatewayError {
    const { limits } = this;
    if (this.#exceeded(owner, bytes) === 'account') {
      const what = "This account's other requests hold all of its memory";
      return limitError('too_many_requests', what, limits, 'maxAccountMemory', RETRY_AFTER_SECONDS);
    }
    return limitError('overloaded', 'This node has no memory to spare', limits, 'maxMemory', RETRY_AFTER_SECONDS);
  }

  #chargeFor(bytes: number): Charge {
    const { maxAccountMemory, maxMemory } = this.limits;
    // Just under the limit, so that the owner's small requests cannot hold it off for ever.
    const account = Math.min(bytes, Math.floor(maxAccountMemory * 0.9));
    return { account, node: Math.min(bytes, Math.floor(maxMemory * MAX_NODE_SHARE)) };
  }

  #exceeded(owner: string, bytes: number, held = NO_CHARGE): 'account' | 'node' | undefined {
    const [charge, headroom] = [this.#chargeFor(bytes), bytes <= SMALL_BYTES ? SMALL_HEADROOM : 1];
    const ofAccount = this.#usedBy.of(owner) - held.account + charge.account;
    if (ofAccount > this.limits.maxAccountMemory * headroom) return 'account';
    return this.#used - held.node + charge.node > this.limits.maxMemory * headroom ? 'node' : undefined;
  }

  /** One that waits only for its own account's memory holds up no other account. */
  #precedes(waiter: Waiter, owner: string): boolean {
    return waiter.owner === owner || this.#exceeded(waiter.owner, waiter.bytes) === 'node';
  }

  #recharge(owner: string, old: Charge, bytes: number): Charge {
    const charge = this.#chargeFor(Math.ceil(bytes));
    this.#usedBy.add(owner, charge.account - old.account);
    this.#used += charge.node - old.node;
    return charge;
  }

  /** Grants in order of arrival. An owner that was served goes to the back, so that owners take turns. */
  #dispatch(): void {
    if (this.#waiters.length === 0) return;
    const [blocked, served] = [new Set<string>(), new Set<string>()];
    let isNodeFull = false;
    const left = this.#waiters.filter(({ owner, bytes, grant }) => {
      if (bytes > SMALL_BYTES && (isNodeFull || blocked.has(owner))) return true;
      const exceeded = this.#exceeded(owner, bytes);
      if (exceeded) blocked.add(owner);
      else served.add(owner);
      isNodeFull ||= exceeded === 'node';
      if (!exceeded) grant();
      return exceeded !== undefined;
    });
    this.#waiters = [
      ...left.filter(({ owner }) => !served.has(owner)),
      ...left.filter(({ owner }) => served.has(owner)),
    ];
  }
}
