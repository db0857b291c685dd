import type { Unsubscribe } from '../common/listeners.js';
import type { Limits } from '../config/settings.js';
import type { ImapConnection } from '../imap/connection.js';

/** Whether a request would be quicker on this connection than on another. */
export type Preference = (connection: ImapConnection) => boolean;

export interface TakenConnection {
  connection: ImapConnection;
  /** How many milliseconds it was idle. */
  idleFor: number;
}

interface Entry {
  connection: ImapConnection;
  since: number;
  timer: NodeJS.Timeout;
  /** Withdraws it from eviction. */
  withdraw: Unsubscribe;
}

/** A pool's unused connections, the oldest first. It closes each when its time is up. */
export class IdleConnections {
  readonly #entries: Entry[] = [];
  #shedDelay: number | undefined;

  /** `offer` lets the node evict a connection. */
  constructor(
    private readonly limits: Limits,
    private readonly offer: (connection: ImapConnection) => Unsubscribe,
  ) {}

  get connections(): ImapConnection[] {
    return this.#entries.map(({ connection }) => connection);
  }

  add(connection: ImapConnection): void {
    const timer = setTimeout(() => this.#closeIfSpare(entry), this.#spareTimeout).unref();
    const entry = { connection, since: Date.now(), timer, withdraw: this.offer(connection) };
    this.#entries.push(entry);
    if (this.#shedDelay !== undefined) this.#closeAfter(entry, this.#shedDelay);
  }

  /** The most recently used of the preferred connections, or else of all, so that the others can time out. */
  take(prefers?: Preference): TakenConnection | undefined {
    const entry = this.#entries.findLast(({ connection }) => prefers?.(connection)) ?? this.#entries.at(-1);
    if (!entry) return undefined;
    this.remove(entry.connection);
    return { connection: entry.connection, idleFor: Date.now() - entry.since };
  }

  remove(connection: ImapConnection): void {
    const index = this.#entries.findIndex((entry) => entry.connection === connection);
    const [entry] = index < 0 ? [] : this.#entries.splice(index, 1);
    clearTimeout(entry?.timer);
    entry?.withdraw();
  }

  /** Closes each connection after `delayMs`. Until `stopShedding`, that also goes for those that are added. */
  shed(delayMs: number): void {
    this.#shedDelay = Math.min(delayMs, this.#spareTimeout);
    for (const entry of this.#entries) this.#closeAfter(entry, this.#shedDelay);
  }

  stopShedding(): void {
    this.#shedDelay = undefined;
  }

  get #spareTimeout(): number {
    return Math.min(this.limits.spareTimeout, this.limits.connectionIdleTimeout);
  }

  #closeAfter(entry: Entry, delayMs: number): void {
    clearTimeout(entry.timer);
    entry.timer = setTimeout(() => entry.connection.close(), delayMs).unref();
  }

  /** Only the most recently used connection stays for the whole idle time-out. */
  #closeIfSpare(entry: Entry): void {
    const [oldest] = this.#entries;
    if (oldest !== entry) oldest?.connection.close();
    if (this.#entries.at(-1) !== entry) entry.connection.close();
    else this.#closeAfter(entry, this.limits.connectionIdleTimeout - this.#spareTimeout);
  }
}
