import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Background } from '../common/background.js';
import { Listeners } from '../common/listeners.js';
import { formatRecord, parseRecord } from '../store/records.js';
import type { KeyValueStore } from '../store/store.js';

export interface Peer {
  id: string;
  url: string;
  /** It is a worker that shares this node's public address, and `url` is its own, on loopback. */
  isSibling?: boolean;
}

interface Lease {
  url: string;
  worker?: { machine: string; url: string };
}

export const NODE_ID_LENGTH = 12;

const keyOf = (id: string): string => `node:${id}`;

/** This node's lease, and those of the others. What a node holds may be taken over only once its lease has expired. */
export class Nodes {
  /** New for each process. */
  readonly id = randomBytes((NODE_ID_LENGTH * 3) / 4).toString('base64url');
  /** Where other nodes reach this one, once it listens. */
  url = '';
  /** Under `node:cluster` all workers have the same `url`, and reach each other at this one. */
  workerUrl: string | undefined;
  readonly machine = hostname();
  readonly #newTerm = new Listeners();
  #term = 0;
  #renewedAt = Number.NEGATIVE_INFINITY;
  #knownOutageAt = 0;
  #storedLease = '';
  #renewing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    private readonly store: KeyValueStore,
    private readonly leaseMs: number,
    private readonly background: Background,
  ) {
    store.onReconnect(() => this.#timer && this.#renewInBackground());
  }

  /** Grows whenever the lease may have lapsed, or the store may have lost a write. */
  get term(): number {
    return this.#term;
  }

  /** While this is true, no other node can take this one for dead. */
  get holdsLease(): boolean {
    return performance.now() - this.#renewedAt < this.leaseMs;
  }

  onNewTerm(listener: () => void): void {
    this.#newTerm.add(listener);
  }

  /** Call before writing a record that names this node. From then on a timer renews the lease. */
  async keepLease(): Promise<void> {
    this.#timer ??= setInterval(() => this.#renewInBackground(), this.leaseMs / 4).unref();
    // A lease that was taken before the node listened has no URL.
    if (!this.holdsLease || this.#storedLease !== this.#lease) await this.#renew();
  }

  /** Undefined if that node's lease has expired. The URL is empty while the node cannot be reached. */
  async find(id: string): Promise<Peer | undefined> {
    const stored = await this.store.get(keyOf(id));
    if (stored !== undefined) return this.#peerOf(id, parseRecord<Lease>(stored));
    // After an outage of the store all leases have lapsed, and live nodes need a moment to renew theirs.
    return Date.now() - this.store.reconnectedAt < this.leaseMs ? { id, url: '' } : undefined;
  }

  /** Gives up the lease, so that other nodes can take over at once. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    if (this.#timer) await this.store.take(keyOf(this.id)).catch(this.background.reporter('release-lease'));
  }

  get #lease(): string {
    const worker = this.workerUrl === undefined ? undefined : { machine: this.machine, url: this.workerUrl };
    return formatRecord({ url: this.url, worker } satisfies Lease);
  }

  #peerOf(id: string, { url, worker }: Lease): Peer {
    const isSibling = url === this.url && worker?.machine === this.machine && worker.url !== this.workerUrl;
    return isSibling ? { id, url: worker.url, isSibling } : { id, url };
  }

  #renewInBackground(): void {
    this.background.run('renew-lease', this.#renew());
  }

  #renew(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    const [startedAt, lease] = [performance.now(), this.#lease];
    this.#renewing ??= this.store
      .put(keyOf(this.id), lease, this.leaseMs)
      .then(() => {
        const wasUnbroken = this.holdsLease && this.#knownOutageAt === this.store.lastOutageAt;
        this.#renewedAt = startedAt;
        this.#storedLease = lease;
        this.#knownOutageAt = this.store.lastOutageAt;
        if (wasUnbroken) return;
        this.#term++;
        this.#newTerm.emit();
      })
      .finally(() => {
        this.#renewing = undefined;
      });
    return this.#renewing;
  }
}
