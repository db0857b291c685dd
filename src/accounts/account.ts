import type { Socket } from 'node:net';
import type { Credentials } from '../auth/credentials.js';
import { hasCode } from '../common/errors.js';
import type { Unsubscribe } from '../common/listeners.js';
import type { ImapConnection } from '../imap/connection.js';
import type { Upstream } from '../upstream/upstream.js';
import { type CredentialSource, fixedSource } from './credential-source.js';
import { type Identity, identityOf } from './identity.js';
import type { AcquireOptions, PooledConnection } from './pool.js';
import type { Pools } from './pools.js';

/** A user's mail on one server. It lives as long as its session, and asks for its credentials whenever it connects. */
export class Account implements Identity {
  readonly user: string;
  readonly id: string;
  readonly foldedId: string;
  readonly loginUser: string;
  #refusedKey: string | undefined;

  constructor(
    readonly upstream: Upstream,
    private readonly source: CredentialSource,
    private readonly pools: Pools,
  ) {
    const identity = identityOf(upstream, source.current);
    ({ user: this.user, id: this.id, foldedId: this.foldedId, loginUser: this.loginUser } = identity);
  }

  get credentials(): Credentials {
    return this.source.current;
  }

  /** A keyed hash of the current credentials. Connections are shared only under one key. */
  get credentialsKey(): string {
    return this.pools.keyOf(this.credentials);
  }

  /** Whether the server has refused the current credentials, rather than ones that were replaced since. */
  get isRefused(): boolean {
    return this.#refusedKey === this.credentialsKey;
  }

  onCredentialsChange(listener: () => void): Unsubscribe {
    return this.source.onChange(listener);
  }

  /** A copy of the account whose credentials never change, for work that several sessions share. */
  snapshot(): Account {
    return new Account(this.upstream, fixedSource(this.credentials), this.pools);
  }

  /** Call when the server has refused the credentials with this key. True if there are newer ones to try. */
  async recoverFrom(refusedKey: string): Promise<boolean> {
    if (refusedKey === this.credentialsKey) await this.source.refresh();
    if (refusedKey !== this.credentialsKey) return true;
    this.#refusedKey = refusedKey;
    return false;
  }

  /** Runs `logIn` with the current credentials, and again if they are refused and have been replaced meanwhile. */
  async withCredentials<Result>(logIn: (credentials: Credentials) => Promise<Result>): Promise<Result> {
    for (;;) {
      const { credentials } = this;
      try {
        return await logIn(credentials);
      } catch (error) {
        if (!hasCode(error, 'login_failed') || !(await this.recoverFrom(this.pools.keyOf(credentials)))) throw error;
      }
    }
  }

  /** `client` is the client IP address on whose behalf a new connection is opened. */
  acquire(client: string | undefined, options: AcquireOptions = {}): Promise<PooledConnection> {
    return this.withCredentials((credentials) => this.pools.acquire(credentials, client, options));
  }

  /** A logged-in connection to the submission server, which the caller must close. */
  connectToSmtp(client: string | undefined): ReturnType<Pools['logInToSmtp']> {
    return this.withCredentials((credentials) =>
      this.pools.logInToSmtp({ upstream: this.upstream, client }, credentials),
    );
  }

  /** Logs out of the pool's idle connections, unless they are used again within `delayMs`. */
  shedConnections(delayMs: number): void {
    this.pools.find(this.credentials)?.shed(delayMs);
  }

  /** Counts a socket that was opened for this account against its share of connections, or throws. */
  charge(socket: Socket): void {
    this.pools.budget.charge(socket, this.foldedId);
  }

  /** A connection outside the pool, which the caller must close. It is refused while connections are scarce. */
  async connect(client: string | undefined): Promise<ImapConnection> {
    this.pools.budget.checkRoomForOptional();
    return this.withCredentials((credentials) => this.pools.connect(credentials, client));
  }
}
