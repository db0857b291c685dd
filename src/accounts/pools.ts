import type { Credentials } from '../auth/credentials.js';
import type { Background } from '../common/background.js';
import { Counts } from '../common/counts.js';
import { Listeners } from '../common/listeners.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { enableForRest } from '../imap/commands/capabilities.js';
import { openLoggedIn } from '../imap/commands/login.js';
import type { ImapConnection } from '../imap/connection.js';
import type { Sealer } from '../store/sealer.js';
import type { Upstreams } from '../upstream/upstreams.js';
import type { CpuBudget } from './cpu-budget.js';
import { identityOf } from './identity.js';
import { ConnectionPool } from './pool.js';

/** The pools of a node. The secret is part of a pool's key, so a wrong password never finds an open connection. */
export class Pools {
  readonly #pools = new Map<string, ConnectionPool>();
  readonly #keys = new WeakMap<Credentials, string>();
  readonly #retained = new Counts();
  readonly #timed = new Listeners<number>();

  constructor(
    private readonly upstreams: Upstreams,
    private readonly limits: Limits,
    private readonly sealer: Sealer,
    private readonly cpu: CpuBudget,
    private readonly background: Background,
  ) {}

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

  async connect(credentials: Credentials, client: string | undefined): Promise<ImapConnection> {
    const upstream = this.upstreams.named(credentials.upstream);
    const connection = await openLoggedIn({ upstream, client }, this.limits, credentials);
    await enableForRest(connection);
    const { foldedId } = identityOf(upstream, credentials);
    connection.scheduleReads((job) => this.cpu.run(foldedId, job));
    return connection;
  }

  close(): void {
    for (const pool of [...this.#pools.values()]) pool.close();
  }

  #create(credentials: Credentials): ConnectionPool {
    const { limits } = this;
    if (this.#pools.size >= limits.maxSessions) {
      throw limitError('too_many_sessions', 'This node is full', limits, 'maxSessions', 5);
    }
    const key = this.keyOf(credentials);
    const logIn = async () => {
      const connection = await this.connect(credentials, pool.client);
      connection.onCommandTimed((milliseconds) => this.#timed.emit(milliseconds));
      return connection;
    };
    const forget = () => this.#pools.get(key) === pool && this.#pools.delete(key);
    const pool: ConnectionPool = new ConnectionPool(logIn, limits, this.background, forget);
    this.#pools.set(key, pool);
    return pool;
  }
}
