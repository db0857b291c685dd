import type { Peer } from '../cluster/nodes.js';
import { hasCode } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { Session } from '../sessions/session.js';
import type { Sessions } from '../sessions/sessions.js';
import { parseRecord } from '../store/records.js';
import { looksLikeToken } from '../store/sealer.js';
import { type OwnerRecord, type OwnerServices, Ownership, ownerKey } from './ownership.js';
import { TunnelSet } from './tunnel-set.js';
import type { SlotRecord } from './tunnel-slot.js';

// The owner checks its ownership itself, so a stale entry costs only a retry.
const PEER_CACHE_MS = SECOND;

/** Decides which node serves a session's tunnels. */
export class Owners {
  readonly #sets = new Map<Session, TunnelSet>();
  readonly #peers = new Map<string, Peer>();

  constructor(
    private readonly services: OwnerServices,
    private readonly sessions: Sessions,
  ) {
    services.nodes.onNewTerm(() => services.background.run('confirm-owner', this.#confirmAll()));
  }

  tunnelsOf(session: Session): TunnelSet {
    const known = this.#sets.get(session);
    if (known) return known;
    const set = new TunnelSet(session, this.services.limits, () => this.#sets.delete(session));
    if (session.isEnded) return set;
    this.#sets.set(session, set);
    session.resources.push(set);
    return set;
  }

  /** Makes this node the owner of a new session, or of one under its new cookie. The next save writes the record. */
  adopt(set: TunnelSet, token: string): void {
    if (this.services.store.isShared) set.setOwnership(new Ownership(this.services, set, token));
  }

  /** Another node may take over between `locate` and the request's turn in the queue. */
  hasLost(set: TunnelSet): boolean {
    return this.services.store.isShared && !set.isOwned;
  }

  /** The node that has the tunnels. Undefined for this one, which takes them over if no live node has them. */
  async locate(token: string, isRetry: boolean): Promise<Peer | undefined> {
    const { store, nodes } = this.services;
    if (!store.isShared || !looksLikeToken(token)) return undefined;
    for (;;) {
      const session = this.sessions.findLocal(token);
      const own = session && this.#sets.get(session);
      if (own?.state === 'confirmed' || (own?.isOwned && (await this.#confirm(own)))) return undefined;
      const known = this.#peers.get(token);
      if (known && !isRetry) return known;

      // Read the record before the lease: an owner that comes back meanwhile rewrites it, which fails the claim.
      const stored = await store.get(ownerKey(token));
      const record = stored === undefined ? undefined : parseRecord<OwnerRecord>(stored);
      const peer = record && record.node !== nodes.id ? await nodes.find(record.node) : undefined;
      if (peer) return this.#cache(token, peer);
      if (await this.#claim(token, stored, record)) return undefined;
    }
  }

  #cache(token: string, peer: Peer): Peer {
    this.#peers.set(token, peer);
    setTimeout(() => this.#peers.delete(token), PEER_CACHE_MS).unref();
    return peer;
  }

  async #confirm(set: TunnelSet): Promise<boolean> {
    await set.save().catch(this.services.background.reporter('confirm-owner'));
    return set.isOwned;
  }

  async #confirmAll(): Promise<void> {
    for (const set of this.#sets.values()) if (set.isOwned) await this.#confirm(set);
  }

  /** False if another node wrote the record first. */
  async #claim(token: string, stored: string | undefined, record: OwnerRecord | undefined): Promise<boolean> {
    const { store, sealer } = this.services;
    const session = await this.sessions.find(token).catch((error) => {
      if (!hasCode(error, 'session_ended')) throw error;
    });
    const set = session && this.tunnelsOf(session);
    if (!set || set.isOwned) return true;
    const known: [string, SlotRecord][] = JSON.parse((record && sealer.open(record.sealed, token)?.text) ?? '[]');
    // During an outage of the store, the last owner may have run requests that it could not record.
    const isInDoubt = record !== undefined && store.lastOutageAt > record.at;
    const slots = known.map(([name, slot]): [string, SlotRecord] => [name, isInDoubt ? { ...slot, isInDoubt } : slot]);
    const ownership = new Ownership(this.services, set, token, stored);
    if (!(await ownership.claim(slots))) return false;
    set.setOwnership(ownership);
    for (const [name, slot] of slots) set.slot(name).record = slot;
    return true;
  }
}
