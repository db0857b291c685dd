import type { Credentials } from '../auth/credentials.js';
import type { CancelSignal } from '../common/cancel-signal.js';
import { Counts } from '../common/counts.js';
import { hasCode } from '../common/errors.js';
import { MINUTE } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { enableForRest } from '../imap/commands/capabilities.js';
import { openLoggedIn } from '../imap/commands/login.js';
import type { ImapConnection } from '../imap/connection.js';
import type { Progress } from '../imap/responses/progress.js';
import type { Sealer } from '../store/sealer.js';
import type { Route } from '../upstream/upstream.js';
import type { Upstreams } from '../upstream/upstreams.js';
import type { LoginThrottle } from './login-throttle.js';
import { ConnectionPool, type LoginInfo, type PooledConnection } from './pool.js';
import type { UsageKind } from './preemption.js';
import type { SessionLimiter } from './session-limiter.js';

/** A user's mail, reached with credentials that the server has accepted. */
export interface Account {
  /** The same for one user on one server, whatever the password. */
  readonly id: string;
  /** The same only for the same credentials. */
  readonly key: string;
  readonly credentials: Credentials;
  readonly limits: Limits;
  readonly route: Route;
  readonly signal?: CancelSignal;
  /** Hears how far the server has come with long work. */
  onProgress?(progress: Progress): void;
  acquire(length: UsageKind, signal?: CancelSignal): Promise<PooledConnection>;
  /** A connection outside the pool, which the caller must close. */
  connect(): Promise<ImapConnection>;
  /** The same, for a client at this address. */
  from(client: string, signal?: CancelSignal): Account;
}

// How long Basic credentials that the server accepted are taken on trust.
const BASIC_TRUST = 5 * MINUTE;

/** The pools of a node. The secret is part of a pool's key, so a wrong password never finds a right one's pool. */
export class Accounts {
  onCommandTimed: ((milliseconds: number) => void) | undefined;
  readonly #pools = new Map<string, ConnectionPool>();
  readonly #sessions = new Counts();

  constructor(
    private readonly upstreams: Upstreams,
    private readonly limits: Limits,
    private readonly sealer: Sealer,
    private readonly sessionLimiter: SessionLimiter,
    private readonly throttle: LoginThrottle,
  ) {}

  get usage(): { pools: number; connections: number; waiters: number } {
    const sum = (key: keyof ConnectionPool['usage']) =>
      [...this.#pools.values()].reduce((total, { usage }) => total + usage[key], 0);
    return { pools: this.#pools.size, connections: sum('connections'), waiters: sum('waiters') };
  }

  /** False for those of a session whose upstream has been taken out of the settings. */
  canServe({ upstream }: Credentials): boolean {
    return this.upstreams.find(upstream) !== undefined;
  }

  /** For the credentials of a session. When its last session releases an account, its connections log out. */
  retain(credentials: Credentials): { account: Account; release(): void } {
    const key = this.#keyOf(credentials);
    this.#sessions.add(key, 1);
    const release = () => {
      if (this.#sessions.add(key, -1) === 0) this.#pools.get(key)?.retire();
    };
    return { account: this.#account(key, credentials), release };
  }

  /** Has the server check credentials that a client has just given. */
  async logIn(credentials: Credentials, address: string): Promise<LoginInfo> {
    return (await this.#verify(this.#keyOf(credentials), credentials, address, 0)).welcome;
  }

  /** For credentials that come with every request. */
  async logInBasic(credentials: Credentials, address: string): Promise<Account> {
    const key = this.#keyOf(credentials);
    await this.#verify(key, credentials, address, BASIC_TRUST);
    return this.#account(key, credentials, address);
  }

  close(): void {
    for (const pool of [...this.#pools.values()]) pool.close();
  }

  // The throttle comes even before a pool that is trusted: else a throttled guesser would still be told of a hit.
  async #verify(key: string, credentials: Credentials, address: string, trustedFor: number): Promise<ConnectionPool> {
    const attempt = await this.throttle.begin(address, credentials.user);
    let failed = false;
    try {
      const known = this.#pools.get(key);
      if (known && Date.now() - known.verifiedAt < trustedFor) return known;
      const permit = this.sessionLimiter.take(address);
      try {
        const pool = this.#pool(key, credentials, address);
        await pool.verify();
        return pool;
      } finally {
        permit.release();
      }
    } catch (error) {
      // A guess that was turned away counts too, for the same reason: a hit would not have been.
      failed = hasCode(error, 'login_failed') || (trustedFor > 0 && hasCode(error, 'too_many_requests'));
      throw error;
    } finally {
      await attempt.end(failed);
    }
  }

  #keyOf(credentials: Credentials): string {
    const { upstream, mechanism, user, actAs } = credentials;
    return this.sealer.fingerprint(upstream, mechanism, user, actAs, credentials.revealSecret());
  }

  #account(key: string, credentials: Credentials, client?: string, signal?: CancelSignal): Account {
    const upstream = this.upstreams.named(credentials.upstream);
    return {
      id: JSON.stringify([upstream.id, credentials.actAs || credentials.user]),
      key,
      credentials,
      limits: this.limits,
      signal,
      route: { upstream, client },
      connect: () => this.#connect(credentials, client),
      acquire: async (length, until) => this.#pool(key, credentials, client).acquire(length, until),
      from: (address, until) => this.#account(key, credentials, address, until),
    };
  }

  async #connect(credentials: Credentials, client: string | undefined): Promise<ImapConnection> {
    const upstream = this.upstreams.named(credentials.upstream);
    const connection = await openLoggedIn({ upstream, client }, this.limits, credentials);
    await enableForRest(connection);
    return connection;
  }

  #pool(key: string, credentials: Credentials, client: string | undefined): ConnectionPool {
    const { limits } = this;
    const known = this.#pools.get(key);
    if (known) return Object.assign(known, { client });
    if (this.#pools.size >= limits.maxSessions) {
      throw limitError('too_many_sessions', 'This node is full', limits, 'maxSessions', 5);
    }
    const pool: ConnectionPool = new ConnectionPool(
      async () => {
        const connection = await this.#connect(credentials, pool.client);
        if (this.onCommandTimed) connection.onCommandTimed(this.onCommandTimed);
        return connection;
      },
      limits,
      () => this.#pools.get(key) === pool && this.#pools.delete(key),
    );
    pool.client = client;
    this.#pools.set(key, pool);
    return pool;
  }
}
