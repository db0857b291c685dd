import type { Nodes } from '../cluster/nodes.js';
import type { Background } from '../common/background.js';
import { GatewayError, hasCode } from '../common/errors.js';
import type { Limits } from '../config/settings.js';
import { formatRecord } from '../store/records.js';
import { hashOfToken, type Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';
import type { SlotRecord } from './tunnel-slot.js';

// docs/formats.md describes this format.
export interface OwnerRecord {
  node: string;
  /** Grows with each write, so that a takeover based on an older read fails its compare-and-swap. */
  fence: number;
  at: number;
  /** The `SlotRecord` of each tunnel, by name. */
  sealed: string;
}

export interface OwnerServices {
  store: KeyValueStore;
  sealer: Sealer;
  nodes: Nodes;
  limits: Limits;
  background: Background;
}

/** The tunnels that an owner record is about. */
export interface Owned {
  readonly records: [string, SlotRecord][];
  readonly isLoggedIn: boolean;
  onOwnershipLost(ownership: Ownership): void;
}

type State =
  /** This node must write the record before it acts. */
  | { name: 'unconfirmed' }
  /** No other node can take over while the lease holds, so this node acts without asking the store. */
  | { name: 'confirmed'; slots: string; term: number; at: number }
  /** Another node has taken over. */
  | { name: 'lost' }
  /** The cookie was logged out or replaced. */
  | { name: 'released' };

export type OwnershipState = State['name'];

export const ownerKey = (token: string): string => `owner:${hashOfToken(token)}`;

export const ownerUnavailable = (why: string) =>
  new GatewayError('owner_unavailable', `${why} Nothing ran.`, { retryAfterSeconds: 1 });

export const ownerWasLost = () =>
  new GatewayError('upstream_closed', 'The node that held this tunnel was lost. The request may or may not have run.');

export const takenOver = () => ownerUnavailable('Another node has taken this tunnel over.');

/** This node's claim on the tunnels of one session. docs/architecture.md has the state diagram. */
export class Ownership {
  #state: State = { name: 'unconfirmed' };
  #writing: Promise<unknown> = Promise.resolve();

  /** `stored` is the record as last read or written. */
  constructor(
    private readonly services: OwnerServices,
    private readonly owned: Owned,
    private readonly token: string,
    private stored?: string,
  ) {}

  /** A confirmation ends with the lease or its term, and well before the record would expire. */
  get state(): OwnershipState {
    const [state, { nodes, limits }] = [this.#state, this.services];
    if (state.name !== 'confirmed') return state.name;
    const isFresh = Date.now() - state.at < limits.sessionIdleTimeout / 4;
    return nodes.holdsLease && state.term === nodes.term && isFresh ? 'confirmed' : 'unconfirmed';
  }

  /** One attempt to take over from the record that was read. False if that record has changed. */
  async claim(slots: [string, SlotRecord][]): Promise<boolean> {
    await this.services.nodes.keepLease();
    return this.#swap(JSON.stringify(slots));
  }

  /** Throws if another node has taken over. While the store is unreachable no node can, so the tunnels go on. */
  save(): Promise<void> {
    const saved = this.#writing.then(() => this.#write());
    // Only orders the writes. The caller gets the failure.
    this.#writing = saved.catch(() => {});
    return saved.catch((error) => {
      if (!hasCode(error, 'directory_unavailable')) throw error;
      this.services.background.report('save-owner', error);
      this.#moveTo({ name: 'unconfirmed' });
    });
  }

  /** The record stays for the resume time-out, so that a retry of the last request still reaches this node. */
  async release(): Promise<void> {
    const { store, limits, background } = this.services;
    this.#moveTo({ name: 'released' });
    await store.renew(ownerKey(this.token), limits.resumeTimeout).catch(background.reporter('release-owner'));
  }

  /** `lost` and `released` are final. */
  #moveTo(next: State): void {
    if (this.#state.name === 'lost' || this.#state.name === 'released') return;
    this.#state = next;
    if (next.name === 'lost') this.owned.onOwnershipLost(this);
  }

  async #write(): Promise<void> {
    const [saved, { store, nodes }] = [this.#state, this.services];
    if (saved.name === 'lost') throw takenOver();
    if (saved.name === 'released') return;
    const slots = JSON.stringify(this.owned.records);
    if (saved.name === 'confirmed' && this.state === 'confirmed' && slots === saved.slots) return;
    await nodes.keepLease();
    while (!(await this.#swap(slots))) {
      // The record may still be ours: a write that timed out may have been made, and Redis may have lost one.
      const found = await store.get(ownerKey(this.token));
      if (found !== undefined && JSON.parse(found).node !== nodes.id) {
        this.#moveTo({ name: 'lost' });
        throw takenOver();
      }
      this.stored = found;
    }
  }

  async #swap(slots: string): Promise<boolean> {
    const { store, sealer, nodes, limits } = this.services;
    const before: OwnerRecord | undefined = this.stored === undefined ? undefined : JSON.parse(this.stored);
    const [term, at] = [nodes.term, Date.now()];
    const fence = (before?.fence ?? 0) + 1;
    const record = formatRecord({ node: nodes.id, fence, at, sealed: sealer.seal(slots, this.token) });
    const lifetime = this.owned.isLoggedIn ? limits.sessionIdleTimeout : limits.loginTimeout + limits.resumeTimeout;
    if (!(await store.swap(ownerKey(this.token), this.stored, record, lifetime))) return false;
    this.stored = record;
    this.#moveTo({ name: 'confirmed', slots, term, at });
    return true;
  }
}
