import { randomBytes } from 'node:crypto';
import { GatewayError } from '../common/errors.js';
import type { KeyValueStore } from '../store/store.js';

export interface Peer {
  id: string;
  url: string;
}

export const NODE_ID_LENGTH = 12;
const FORMAT_VERSION = 1;

const keyOf = (id: string): string => `node:${id}`;

export function parseRecord<Record>(stored: string): Record {
  const record = JSON.parse(stored);
  if (record.v === FORMAT_VERSION) return record;
  throw new GatewayError('directory_unavailable', 'This was stored by a newer release of the gateway.');
}

export const formatRecord = (fields: object): string => JSON.stringify({ v: FORMAT_VERSION, ...fields });

/** This node's lease, and those of the others. What a node holds may be taken over only once its lease has gone. */
export class Nodes {
  /** New for each process. */
  readonly id = randomBytes((NODE_ID_LENGTH * 3) / 4).toString('base64url');
  /** Where other nodes reach this one, once it listens. */
  url = '';
  /** It grows whenever the lease may have lapsed, or a write may have been lost. */
  term = 0;
  onNewTerm = (): void => {};
  #renewedAt = Number.NEGATIVE_INFINITY;
  #awayAt = 0;
  #renewing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    private readonly store: KeyValueStore,
    private readonly lease: number,
  ) {
    store.onBack = () => this.#timer && this.#renew().catch(() => {});
  }

  /** Whether no other node can take this one for dead just now. */
  get holdsLease(): boolean {
    return performance.now() - this.#renewedAt < this.lease;
  }

  /** Call before the directory names this node. From then on the lease is renewed by itself. */
  async keepLease(): Promise<void> {
    this.#timer ??= setInterval(() => this.#renew().catch(() => {}), this.lease / 4).unref();
    if (!this.holdsLease) await this.#renew();
  }

  /** Undefined if its lease has gone. The URL is empty while it cannot be reached. */
  async find(id: string): Promise<Peer | undefined> {
    const stored = await this.store.get(keyOf(id));
    if (stored !== undefined) return { id, url: parseRecord<{ url: string }>(stored).url };
    // After an outage all leases have lapsed, and their nodes need a moment to notice its end.
    return Date.now() - this.store.backAt < this.lease ? { id, url: '' } : undefined;
  }

  /** Lets the others take over at once. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    if (this.#timer) await this.store.take(keyOf(this.id)).catch(() => {});
  }

  #renew(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    const startedAt = performance.now();
    this.#renewing ??= this.store
      .put(keyOf(this.id), formatRecord({ url: this.url }), this.lease)
      .then(() => {
        const wasUnbroken = this.holdsLease && this.#awayAt === this.store.lastAwayAt;
        this.#renewedAt = startedAt;
        this.#awayAt = this.store.lastAwayAt;
        if (wasUnbroken) return;
        this.term++;
        this.onNewTerm();
      })
      .finally(() => {
        this.#renewing = undefined;
      });
    return this.#renewing;
  }
}
