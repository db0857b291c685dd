import type { Account } from '../accounts/account.js';
import type { Permit } from '../accounts/session-limiter.js';
import { type GatewayError, invalidRequest } from '../common/errors.js';
import type { Limits } from '../config/settings.js';
import type { SessionCredentials } from './session-credentials.js';

type EndListener = (reason: GatewayError) => void;

/** Something that belongs to a session on this node and outlasts its requests, such as its tunnels. */
export interface SessionResource {
  /** While this is true, the node keeps the session in memory. */
  readonly isActive: boolean;
  close(reason: GatewayError): void;
  /** Called after `close`, on the node that logs the session out. */
  afterLogout(): Promise<void>;
}

export interface SessionLogin {
  account: Account;
  credentials: SessionCredentials;
  close(): void;
}

/** What one node holds for one cookie. */
export class Session {
  /** The name of its upstream, once that is settled. */
  upstream: string | undefined;
  usedAt = Date.now();
  /** When its record in the store was last renewed. */
  renewedAt = Date.now();
  /** When it was last moved to the end of its account's list in the store. */
  listedAt = 0;
  /** The `foldedId` of the account whose share it counts against. */
  foldedId: string | undefined;
  readonly resources: SessionResource[] = [];
  readonly #holders = new Set<EndListener>();
  #login: SessionLogin | undefined;
  #isLoggedIn = false;
  #isEnded = false;

  constructor(
    public key: string,
    private readonly permit: Permit,
    private readonly limits: Limits,
  ) {}

  /** Undefined before login, and after one that cannot be repeated, such as CRAM-MD5. Such a session is not stored. */
  get account(): Account | undefined {
    return this.#login?.account;
  }

  get credentials(): SessionCredentials | undefined {
    return this.#login?.credentials;
  }

  get isLoggedIn(): boolean {
    return this.#isLoggedIn;
  }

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

  markLoggedIn(login: SessionLogin | undefined): void {
    this.#login?.close();
    this.#login = login;
    this.upstream = login?.account.upstream.name ?? this.upstream;
    this.#isLoggedIn = true;
    this.permit.markLoggedIn();
    this.markUsed();
  }

  checkUpstream(asked: string | undefined): void {
    if (asked === undefined || asked === this.upstream) return;
    throw invalidRequest('This session belongs to a different upstream. Start a new session, without this cookie.');
  }

  /** Keeps the session from expiring while a request or stream runs. `onEnd` is called if it ends meanwhile. */
  hold(onEnd: EndListener = () => {}): () => void {
    this.#holders.add(onEnd);
    return () => {
      this.#holders.delete(onEnd);
      this.markUsed();
    };
  }

  end(reason: GatewayError): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    for (const resource of this.resources) resource.close(reason);
    for (const onEnd of this.#holders) onEnd(reason);
    this.#login?.close();
    this.permit.release();
  }
}
