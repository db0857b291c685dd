import { Counts } from '../common/counts.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { clientGroup } from './client-address.js';

const RETRY_AFTER_SECONDS = 5;

/** Both methods may be called more than once. */
export interface Permit {
  /** A stream gives its account's `foldedId`. This throws if that account has all the streams that it may have. */
  markLoggedIn(streamOf?: string): void;
  release(): void;
}

/** Bounds the sessions and streams of a node, one account's streams, and those of one address that have not logged in. */
export class SessionLimiter {
  #taken = 0;
  readonly #pending = new Counts();
  readonly #streams = new Counts();
  #makeRoom = () => {};

  constructor(private readonly limits: Limits) {}

  get taken(): number {
    return this.#taken;
  }

  /** `makeRoom` may release a permit when the node has none left. */
  onFull(makeRoom: () => void): void {
    this.#makeRoom = makeRoom;
  }

  /** For a stream or listener of the account with this `foldedId`. */
  takeStream(account: string): Permit {
    this.#checkShare(account);
    const permit = this.take();
    permit.markLoggedIn(account);
    return permit;
  }

  /** Give the client's address if it has yet to log in. */
  take(pendingAddress?: string): Permit {
    const { limits } = this;
    let group = pendingAddress === undefined ? undefined : clientGroup(pendingAddress);
    if (this.#taken >= limits.maxSessions) this.#makeRoom();
    if (this.#taken >= limits.maxSessions) {
      throw limitError('too_many_sessions', 'This node is full', limits, 'maxSessions', RETRY_AFTER_SECONDS);
    }
    if (group !== undefined && this.#pending.of(group) >= limits.maxPendingLogins) {
      const what = 'Too many sessions from this address have not logged in';
      throw limitError('too_many_requests', what, limits, 'maxPendingLogins', RETRY_AFTER_SECONDS);
    }

    let isHeld = true;
    let account: string | undefined;
    this.#taken++;
    if (group !== undefined) this.#pending.add(group, 1);
    const markLoggedIn = (streamOf?: string) => {
      if (group !== undefined) this.#pending.add(group, -1);
      group = undefined;
      if (streamOf === undefined || account !== undefined || !isHeld) return;
      this.#checkShare(streamOf);
      account = streamOf;
      this.#streams.add(account, 1);
    };
    const release = () => {
      markLoggedIn();
      if (isHeld) this.#taken--;
      if (isHeld && account !== undefined) this.#streams.add(account, -1);
      isHeld = false;
    };
    return { markLoggedIn, release };
  }

  #checkShare(account: string): void {
    if (this.#streams.of(account) < this.limits.maxAccountStreams) return;
    const what = 'This account has too many streams and listeners open';
    throw limitError('too_many_requests', what, this.limits, 'maxAccountStreams', RETRY_AFTER_SECONDS);
  }
}
