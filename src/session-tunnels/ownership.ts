import { formatRecord, type Nodes } from '../cluster/nodes.js';
import { GatewayError, hasCode } from '../common/errors.js';
import type { Limits } from '../config/settings.js';
import type { Session } from '../sessions/session.js';
import { hashOfToken, type Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';
import type { SlotRecord } from './tunnel-slot.js';

// docs/formats.md describes this format.
export interface OwnerRecord {
  node: string;
  /** Each write has a new one, so that a takeover which rests on an older reading fails. */
  fence: number;
  at: number;
  /** The `SlotRecord` of each tunnel, by name. */
  sealed: string;
}

export interface OwnerTools {
  store: KeyValueStore;
  sealer: Sealer;
  nodes: Nodes;
  limits: Limits;
}

export const ownerKey = (token: string): string => `owner:${hashOfToken(token)}`;

export const ownerUnavailable = (why: string) =>
  new GatewayError('owner_unavailable', `${why} Nothing ran.`, { retryAfterSeconds: 1 });

export const ownerWasLost = () =>
  new GatewayError('upstream_closed', 'The node that held this tunnel was lost. The request may or may not have run.');

export const takenOver = () => ownerUnavailable('Another node has taken this tunnel over.');

/** This node's hold on the tunnels of one session, and what another needs to know to take them over. */
export class Ownership {
  #saved: { slots: string; term: number; at: number } | undefined;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly tools: OwnerTools,
    private readonly session: Session,
    readonly token: string,
    private stored?: string,
  ) {}

  /** Whether it may act without asking the directory. */
  get isCertain(): boolean {
    const { nodes, limits } = this.tools;
    return (
      nodes.holdsLease &&
      this.#saved?.term === nodes.term &&
      Date.now() - this.#saved.at < limits.sessionIdleTimeout / 4
    );
  }

  /** One try at taking the session from the record that was read. False if that has changed. */
  async claim(slots: [string, SlotRecord][]): Promise<boolean> {
    await this.tools.nodes.keepLease();
    return this.#swap(JSON.stringify(slots));
  }

  /**
   * Writes what has changed. If another node has taken over, it closes the tunnels and throws. While the directory is
   * away nobody can take over, so they go on.
   */
  save(): Promise<void> {
    const saved = this.#writing.then(() => this.#write());
    this.#writing = saved.catch(() => {});
    return saved.catch((error) => {
      if (!hasCode(error, 'directory_unavailable')) throw error;
      this.#saved = undefined;
    });
  }

  /** The cookie is worth nothing any more, but for fetching its last answer again. */
  async retire(): Promise<void> {
    await this.tools.store.renew(ownerKey(this.token), this.tools.limits.resumeTimeout).catch(() => {});
  }

  async #write(): Promise<void> {
    const { store, nodes } = this.tools;
    const slots = JSON.stringify([...this.session.tunnels].map(([name, slot]) => [name, slot.record]));
    if (this.isCertain && slots === this.#saved?.slots) return;
    await nodes.keepLease();
    while (!(await this.#swap(slots))) {
      // A write that timed out may have been made after all, and Redis may have lost one.
      const found = await store.get(ownerKey(this.token));
      if (found !== undefined && JSON.parse(found).node !== nodes.id) {
        if (this.session.ownership === this) this.session.disown(takenOver());
        throw takenOver();
      }
      this.stored = found;
    }
  }

  async #swap(slots: string): Promise<boolean> {
    const { store, sealer, nodes, limits } = this.tools;
    const before: OwnerRecord | undefined = this.stored === undefined ? undefined : JSON.parse(this.stored);
    const saved = { slots, term: nodes.term, at: Date.now() };
    const record = formatRecord({
      node: nodes.id,
      fence: (before?.fence ?? 0) + 1,
      at: saved.at,
      sealed: sealer.seal(slots, this.token),
    });
    const lifetime = this.session.isLoggedIn ? limits.sessionIdleTimeout : limits.loginTimeout + limits.resumeTimeout;
    if (!(await store.swap(ownerKey(this.token), this.stored, record, lifetime))) return false;
    this.stored = record;
    this.#saved = saved;
    return true;
  }
}
