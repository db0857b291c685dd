import { setTimeout as sleep } from 'node:timers/promises';
import type { Background } from '../common/background.js';
import type { CancelSignal } from '../common/cancel-signal.js';
import { clientVanished, hasCode, shuttingDown } from '../common/errors.js';
import type { Unsubscribe } from '../common/listeners.js';
import { MINUTE, SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { ImapConnection } from '../imap/connection.js';
import { NotConnected, Throttled } from '../upstream/refusals.js';
import { IdleConnections, type Preference, type TakenConnection } from './idle-connections.js';
import { PREEMPTION_CHECK, preemptIfNeeded, type UsageKind } from './preemption.js';

export interface PooledConnection extends TakenConnection {
  /** If so, it may have died unnoticed. Otherwise it was opened for this request. */
  wasIdle: boolean;
  release(): void;
}

export interface AcquireOptions {
  usage?: UsageKind;
  signal?: CancelSignal;
  prefers?: Preference;
}

export interface LoginInfo {
  capabilities: string[];
  alerts: string[];
}

interface Waiter {
  usage: UsageKind;
  prefers: Preference | undefined;
  since: number;
  resolve(pooled: PooledConnection): void;
  reject(error: unknown): void;
}

export interface PoolHost {
  logIn(): Promise<ImapConnection>;
  /** Lets the node evict an idle connection. */
  offer(connection: ImapConnection): Unsubscribe;
  onEmpty(): void;
}

// Other programs count against the server's connection limit too, so a limit that was hit is tested again later.
const SERVER_LIMIT_MEMORY = MINUTE;
// A server goes on counting a connection for a moment after it was cut.
const SERVER_LAG = SECOND;

/** The REST connections of one set of credentials. */
export class ConnectionPool {
  /** When the server last accepted the credentials. */
  verifiedAt = 0;
  /** What the server said at that login. */
  loginInfo: LoginInfo = { capabilities: [], alerts: [] };
  /** The last client's IP address, on whose behalf the next connection is opened. */
  client: string | undefined;
  readonly #open = new Set<ImapConnection>();
  readonly #retired = new WeakSet<ImapConnection>();
  readonly #idle: IdleConnections;
  #waiters: Waiter[] = [];
  #dialling = 0;
  readonly #longUses = new Set<ImapConnection>();
  #preemptionTimer: NodeJS.Timeout | undefined;
  #lastLossAt = 0;
  #serverLimit = { size: 0, until: 0 };
  #verifying: Promise<void> | undefined;
  #isClosed = false;

  constructor(
    private readonly host: PoolHost,
    private readonly limits: Limits,
    private readonly background: Background,
  ) {
    this.#idle = new IdleConnections(limits, host.offer);
  }

  /** A long use, such as a download, never takes the last connection. */
  async acquire({ usage = 'short', signal, prefers }: AcquireOptions = {}): Promise<PooledConnection> {
    const { limits } = this;
    this.#idle.stopShedding();
    const what = "All of the account's connections are busy";
    if (this.#waiters.length >= limits.maxQueuedRequests) {
      throw limitError('too_many_requests', what, limits, 'maxQueuedRequests', 1);
    }
    const isFree = usage === 'short' && this.#waiters.length === 0 && !signal?.isCancelled;
    const idle = isFree ? this.#idle.take(prefers) : undefined;
    if (idle) return this.#handOut(idle, usage);
    let waiter: Waiter;
    const pooled = new Promise<PooledConnection>((resolve, reject) => {
      waiter = { usage, prefers, since: Date.now(), resolve, reject };
      // A preempted download queues behind all other requests.
      const resumed = usage === 'resumed' ? -1 : this.#waiters.findIndex((other) => other.usage === 'resumed');
      this.#waiters.splice(resumed < 0 ? this.#waiters.length : resumed, 0, waiter);
    });
    const giveUp = (error: Error) => {
      this.#waiters = this.#waiters.filter((other) => other !== waiter);
      waiter.reject(error);
      this.#dispatch();
    };
    const leave = () => giveUp(clientVanished());
    const expire = () => giveUp(limitError('upstream_busy', what, limits, 'maxAccountConnections', 1));
    const timer = setTimeout(expire, limits.commandTimeout);
    const unsubscribe = signal?.onCancel(leave);
    if (signal?.isCancelled) leave();
    else this.#dispatch();
    try {
      return await pooled;
    } finally {
      clearTimeout(timer);
      unsubscribe?.();
    }
  }

  /** Has the server check the credentials now, since a password may have changed while connections stayed open. */
  verify(): Promise<void> {
    this.#idle.stopShedding();
    this.#verifying ??= this.#logInAgain().finally(() => {
      this.#verifying = undefined;
      this.#dispatch();
    });
    return this.#verifying;
  }

  /** Logs out of every connection, as soon as each is free. The pool can still open new ones. */
  retire(): void {
    this.verifiedAt = 0;
    for (const connection of this.#open) this.#retired.add(connection);
    for (const connection of this.#idle.connections) connection.close();
  }

  /** Logs out of idle connections after `delayMs`. Until the pool is next used, so do those that become idle. */
  shed(delayMs: number): void {
    this.#idle.shed(delayMs);
  }

  /** Call when a connection has fallen silent. What cut it, such as a NAT, has probably cut the idle ones too. */
  dropIdle(reason: unknown): void {
    const dropped = this.#idle.connections;
    for (const connection of dropped) this.#idle.remove(connection);
    for (const connection of dropped) connection.destroy(reason);
  }

  close(): void {
    this.#isClosed = true;
    this.#rejectAll(shuttingDown());
    for (const connection of this.#open) connection.close();
  }

  get usage(): { connections: number; waiters: number } {
    return { connections: this.#open.size, waiters: this.#waiters.length };
  }

  get #size(): number {
    return this.#open.size + this.#dialling;
  }

  get #capacity(): number {
    return Date.now() < this.#serverLimit.until ? this.#serverLimit.size : this.limits.maxAccountConnections;
  }

  async #logInAgain(): Promise<void> {
    const startedAt = Date.now();
    if (this.#size < this.limits.maxAccountConnections) {
      await this.#dial();
      // The new connection takes the place of an idle one.
      const [oldest, ...others] = this.#idle.connections;
      if (this.verifiedAt >= startedAt && others.length > 0) oldest?.close();
      return;
    }
    const { connection, release } = await this.acquire();
    if (this.verifiedAt >= startedAt) return release();
    const dialled = this.#dial(() => connection.close());
    release();
    return dialled;
  }

  /** Opens a connection. Hitting the server's connection limit is not an error if the pool already has a connection. */
  async #dial(makeRoom?: () => void): Promise<void> {
    this.#dialling++;
    makeRoom?.();
    let dialled: ImapConnection | undefined;
    try {
      const connection = await this.#logInOnceServerHasRoom();
      this.verifiedAt = Date.now();
      this.loginInfo = { capabilities: connection.shownCapabilities, alerts: connection.alerts };
      this.#open.add(connection);
      connection.onClose(() => this.#forget(connection));
      this.#makeIdle(connection);
      dialled = connection;
    } catch (error) {
      const others = this.#size - 1;
      if (hasCode(error, 'login_failed')) this.retire();
      else if (others > 0) this.#serverLimit = { size: others, until: Date.now() + SERVER_LIMIT_MEMORY };
      if (others === 0 || hasCode(error, 'login_failed')) this.#rejectAll(error);
      if (this.#open.size === 0 || !hasCode(error, 'upstream_busy')) throw error;
    } finally {
      this.#dialling--;
      this.#dispatch(dialled);
    }
  }

  async #logInOnceServerHasRoom(): Promise<ImapConnection> {
    for (;;) {
      try {
        return await this.host.logIn();
      } catch (error) {
        if (error instanceof Throttled || error instanceof NotConnected) throw error;
        if (!hasCode(error, 'upstream_busy') || Date.now() - this.#lastLossAt > SERVER_LAG) throw error;
        await sleep(SERVER_LAG / 4);
      }
    }
  }

  /** `dialled` has only just logged in. */
  #dispatch(dialled?: ImapConnection): void {
    let longRoom = Math.max(1, this.#capacity - 1) - this.#longUses.size;
    let unserved = 0;
    this.#waiters = this.#waiters.filter((waiter) => {
      if (waiter.usage !== 'short' && longRoom-- <= 0) return true;
      const idle = this.#idle.take(waiter.prefers);
      if (idle) waiter.resolve(this.#handOut(idle, waiter.usage, idle.connection !== dialled));
      else unserved++;
      return !idle;
    });
    // Until the server has accepted the credentials, one try is enough.
    const maxDialling = Math.min(unserved, this.verifiedAt === 0 ? 1 : unserved);
    while (this.#dialling < maxDialling && this.#size < this.#capacity) this.background.run('grow-pool', this.#dial());
    this.#watchForStalls();
    if (this.#size === 0 && this.#waiters.length === 0 && !this.#verifying) this.host.onEmpty();
  }

  #watchForStalls(): void {
    if (this.#preemptionTimer || this.#waiters.length === 0 || this.#longUses.size === 0) return;
    this.#preemptionTimer = setTimeout(() => {
      this.#preemptionTimer = undefined;
      if (this.#dialling === 0) preemptIfNeeded(this.#longUses, this.#waiters, this.#capacity);
      this.#watchForStalls();
    }, PREEMPTION_CHECK).unref();
  }

  #handOut({ connection, idleFor }: TakenConnection, usage: UsageKind, wasIdle = true): PooledConnection {
    if (usage !== 'short') this.#longUses.add(connection);
    let isInUse = true;
    const release = () => {
      if (!isInUse) return;
      isInUse = false;
      this.#longUses.delete(connection);
      this.#makeIdle(connection);
      this.#dispatch();
    };
    return { connection, wasIdle, idleFor, release };
  }

  #makeIdle(connection: ImapConnection): void {
    // A command that still runs would send its responses to the next user of the connection.
    if (connection.isBusy || this.#isClosed || this.#retired.has(connection)) connection.close();
    if (!connection.isOpen) {
      this.#open.delete(connection);
      return;
    }
    connection.setPaused(false);
    this.#idle.add(connection);
  }

  #forget(connection: ImapConnection): void {
    this.#lastLossAt = Date.now();
    this.#open.delete(connection);
    this.#idle.remove(connection);
    this.#dispatch();
  }

  #rejectAll(error: unknown): void {
    for (const { reject } of this.#waiters.splice(0)) reject(error);
  }
}
