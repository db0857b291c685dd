import type { Account } from '../accounts/accounts.js';
import type { Permit } from '../accounts/session-limiter.js';
import { type GatewayError, invalidRequest } from '../common/errors.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Protocol } from '../config/upstreams.js';
import type { Ownership } from '../session-tunnels/ownership.js';
import { TunnelSlot } from '../session-tunnels/tunnel-slot.js';

type EndListener = (reason: GatewayError) => void;

/** What one node holds for one cookie. */
export class Session {
  /** Only a session with credentials has one, and only such a session is in the directory. */
  account: Account | undefined;
  isLoggedIn = false;
  /** The tunnel that logged it in, if POST /session did not. */
  loggedInBy: Protocol | undefined;
  /** The name of its upstream, once that is settled. */
  upstream: string | undefined;
  /** Its record in the directory, as last read. */
  stored: string | undefined;
  usedAt = Date.now();
  renewedAt = Date.now();
  readonly tunnels = new Map<string, TunnelSlot>();
  /** With several nodes, only the one that has this may use the tunnels. */
  ownership: Ownership | undefined;
  readonly #holders = new Set<EndListener>();
  #releaseAccount: (() => void) | undefined;
  #isEnded = false;

  constructor(
    public key: string,
    private readonly permit: Permit,
    private readonly limits: Limits,
  ) {}

  get isEnded(): boolean {
    return this.#isEnded;
  }

  get isHeld(): boolean {
    return this.#holders.size > 0;
  }

  get hasExpired(): boolean {
    const lifetime = this.isLoggedIn ? this.limits.sessionIdleTimeout : this.limits.loginTimeout;
    return !this.isHeld && Date.now() - this.usedAt >= lifetime;
  }

  /** Use keeps a session alive only once it has logged in. */
  markUsed(): void {
    if (this.isLoggedIn) this.usedAt = Date.now();
  }

  markLoggedIn(retained?: { account: Account; release(): void }): void {
    this.#releaseAccount?.();
    this.account = retained?.account;
    this.#releaseAccount = retained?.release;
    this.upstream = this.account?.credentials.upstream ?? this.upstream;
    this.isLoggedIn = true;
    this.permit.markLoggedIn();
    this.markUsed();
  }

  checkUpstream(asked: string | undefined): void {
    if (asked === undefined || asked === this.upstream) return;
    throw invalidRequest('This session was not begun with that upstream. Begin another, without its cookie.');
  }

  /** Keeps the session from expiring while a request or stream runs. `onEnd` hears of a logout. */
  hold(onEnd: EndListener = () => {}): () => void {
    this.#holders.add(onEnd);
    return () => {
      this.#holders.delete(onEnd);
      this.markUsed();
    };
  }

  slot(name: string): TunnelSlot {
    const known = this.tunnels.get(name);
    if (known) return known;
    if (this.tunnels.size >= this.limits.maxTunnels) {
      const [unused] = [...this.tunnels].find(([, slot]) => !slot.isInUse && !slot.tunnel?.isOpen) ?? [];
      if (unused === undefined) {
        throw limitError('too_many_requests', 'This session has too many tunnels', this.limits, 'maxTunnels', 5);
      }
      this.tunnels.delete(unused);
    }
    const slot = new TunnelSlot(this.limits);
    this.tunnels.set(name, slot);
    return slot;
  }

  /** Another node has the tunnels now. */
  disown(reason: GatewayError): void {
    this.ownership = undefined;
    for (const { tunnel } of this.tunnels.values()) tunnel?.close(reason);
    this.tunnels.clear();
  }

  end(reason: GatewayError): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    for (const { tunnel } of this.tunnels.values()) tunnel?.close(reason);
    for (const onEnd of this.#holders) onEnd(reason);
    this.#releaseAccount?.();
    this.permit.release();
  }
}
