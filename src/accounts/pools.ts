import type { Credentials } from '../auth/credentials.js';
import type { Background } from '../common/background.js';
import { Counts } from '../common/counts.js';
import { hasCode } from '../common/errors.js';
import { Groups } from '../common/groups.js';
import { Listeners } from '../common/listeners.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { enableForRest } from '../imap/commands/capabilities.js';
import { probe } from '../imap/commands/probe.js';
import type { ImapConnection } from '../imap/connection.js';
import { openLoggedInSmtp } from '../smtp/open.js';
import type { Sealer } from '../store/sealer.js';
import type { ConnectionBudget } from '../upstream/connection-budget.js';
import type { Route, Upstream } from '../upstream/upstream.js';
import type { Upstreams } from '../upstream/upstreams.js';
import type { CpuBudget } from './cpu-budget.js';
import type { Grants } from './grants/grants.js';
import { foldUser, identityOf } from './identity.js';
import { logInPaced } from './paced-login.js';
import type { Pauses } from './pauses.js';
import { type AcquireOptions, ConnectionPool, type PooledConnection } from './pool.js';
import { RefusedExtensions } from './refused-extensions.js';

const loginOf = ({ upstream, mechanism, user, actAs }: Credentials): string =>
  JSON.stringify([upstream, mechanism, foldUser(user), actAs]);

/** The pools of a node. The secret is part of a pool's key, so a wrong password never finds an open connection. */
export class Pools {
  readonly #pools = new Map<string, ConnectionPool>();
  readonly #byLogin = new Groups<ConnectionPool>();
  readonly #keys = new WeakMap<Credentials, string>();
  readonly #retained = new Counts();
  readonly #refused: RefusedExtensions;
  readonly #accountIds = new WeakMap<ImapConnection, string>();
  readonly #timed = new Listeners<number>();

  constructor(
    private readonly upstreams: Upstreams,
    private readonly limits: Limits,
    private readonly sealer: Sealer,
    readonly budget: ConnectionBudget,
    private readonly cpu: CpuBudget,
    private readonly pauses: Pauses,
    private readonly background: Background,
    private readonly grants: Grants,
  ) {
    this.#refused = new RefusedExtensions(limits.maxSessions);
  }

  get usage(): { pools: number; connections: number; waiters: number } {
    const sum = (key: keyof ConnectionPool['usage']) =>
      [...this.#pools.values()].reduce((total, { usage }) => total + usage[key], 0);
    return { pools: this.#pools.size, connections: sum('connections'), waiters: sum('waiters') };
  }

  /** `listener` gets the milliseconds that each pooled command took. */
  onCommandTimed(listener: (milliseconds: number) => void): void {
    this.#timed.add(listener);
  }

  keyOf(credentials: Credentials): string {
    const known = this.#keys.get(credentials);
    if (known) return known;
    const { upstream, mechanism, user, actAs } = credentials;
    const key = this.sealer.fingerprint(upstream, mechanism, user, actAs, credentials.revealSecret());
    this.#keys.set(credentials, key);
    return key;
  }

  find(credentials: Credentials): ConnectionPool | undefined {
    return this.#pools.get(this.keyOf(credentials));
  }

  /** The pools of the same user, whatever their secret. */
  ofSameUser(credentials: Credentials): ConnectionPool[] {
    return [...this.#byLogin.of(loginOf(credentials))];
  }

  /** A connection that was idle for long is probed first. */
  async acquire(
    credentials: Credentials,
    client: string | undefined,
    options: AcquireOptions,
  ): Promise<PooledConnection> {
    for (;;) {
      this.checkNotPaused(this.upstreams.named(credentials.upstream), credentials);
      const pooled = await this.get(credentials, client).acquire(options);
      this.#recallRefusals(pooled.connection);
      if (pooled.idleFor < this.limits.probeAfter || (await probe(pooled.connection))) return pooled;
      pooled.release();
    }
  }

  /** Creates the pool if needed. Its next connection is opened on behalf of `client`. */
  get(credentials: Credentials, client: string | undefined): ConnectionPool {
    const pool = this.find(credentials) ?? this.#create(credentials);
    pool.client = client;
    return pool;
  }

  /** Counts a session that uses these credentials. When the last one releases them, their connections log out. */
  retain(credentials: Credentials): () => void {
    const key = this.keyOf(credentials);
    this.#retained.add(key, 1);
    return () => {
      if (this.#retained.add(key, -1) === 0) this.#pools.get(key)?.retire();
    };
  }

  /** Throws while the server has asked this account for a pause. */
  checkNotPaused(upstream: Upstream, login: Pick<Credentials, 'user' | 'actAs'>): void {
    const { pauses } = this;
    const refusal = !pauses.isEmpty && pauses.refusal(pauses.keyOfAccount(identityOf(upstream, login)));
    if (refusal) throw refusal;
  }

  /** Every IMAP login that the gateway makes for an account goes through here. */
  readonly logIn = (route: Route, credentials: Credentials): Promise<ImapConnection> => {
    const credentialsKey = this.keyOf(credentials);
    const isProven = this.#retained.of(credentialsKey) > 0 || Boolean(this.find(credentials)?.verifiedAt);
    return this.grants.logInWith(credentials, (sendable) =>
      logInPaced(this.pauses, this.limits, { route, credentials: sendable, credentialsKey, isProven }),
    );
  };

  /** The same for SMTP, whose connections are not pooled. */
  readonly logInToSmtp = (route: Route, credentials: Credentials): ReturnType<typeof openLoggedInSmtp> =>
    this.grants.logInWith(credentials, (sendable) => openLoggedInSmtp(route, this.limits, sendable));

  async connect(credentials: Credentials, client: string | undefined): Promise<ImapConnection> {
    const upstream = this.upstreams.named(credentials.upstream);
    const connection = await this.logIn({ upstream, client }, credentials);
    const { id, foldedId } = identityOf(upstream, credentials);
    try {
      this.budget.charge(connection.socket, foldedId);
      await enableForRest(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
    this.#accountIds.set(connection, id);
    this.#recallRefusals(connection);
    connection.extensions.onRefused((name) => this.#refused.add(id, name));
    connection.onClose(() => {
      if (hasCode(connection.failure, 'upstream_timeout')) this.find(credentials)?.dropIdle(connection.failure);
    });
    connection.scheduleReads((job) => this.cpu.run(foldedId, job));
    return connection;
  }

  close(): void {
    for (const pool of [...this.#pools.values()]) pool.close();
  }

  #recallRefusals(connection: ImapConnection): void {
    connection.extensions.setRefused(this.#refused.of(this.#accountIds.get(connection) ?? ''));
  }

  #create(credentials: Credentials): ConnectionPool {
    const { limits } = this;
    while (this.#pools.size >= limits.maxSessions) {
      // A pool goes with its last connection.
      if (this.budget.evict()) continue;
      throw limitError('too_many_sessions', 'This node is full', limits, 'maxSessions', 5);
    }
    const key = this.keyOf(credentials);
    const logIn = async () => {
      const connection = await this.connect(credentials, pool.client);
      connection.onCommandTimed((milliseconds) => this.#timed.emit(milliseconds));
      return connection;
    };
    const { foldedId: account } = identityOf(this.upstreams.named(credentials.upstream), credentials);
    const offer = (connection: ImapConnection) => {
      const evict = () => {
        connection.close();
        connection.socket.destroySoon();
      };
      return this.budget.offer(connection.socket, { account, evict });
    };
    const onEmpty = () => {
      if (this.#pools.get(key) === pool) this.#pools.delete(key);
      this.#byLogin.delete(loginOf(credentials), pool);
    };
    const pool: ConnectionPool = new ConnectionPool({ logIn, offer, onEmpty }, limits, this.background);
    this.#byLogin.add(loginOf(credentials), pool);
    this.#pools.set(key, pool);
    return pool;
  }
}
