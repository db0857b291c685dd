import { type Peer, parseRecord } from '../cluster/nodes.js';
import { hasCode } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { Session } from '../sessions/session.js';
import type { Sessions } from '../sessions/sessions.js';
import { looksLikeToken } from '../store/sealer.js';
import { type OwnerRecord, Ownership, type OwnerTools, ownerKey } from './ownership.js';
import type { SlotRecord } from './tunnel-slot.js';

// The owner checks for itself, so a stale entry costs only a retry.
const PEER_MEMORY = SECOND;

/** Decides which node serves a session's tunnels. */
export class Owners {
  readonly #peers = new Map<string, Peer>();

  constructor(
    private readonly tools: OwnerTools,
    private readonly sessions: Sessions,
  ) {
    tools.nodes.onNewTerm = () => void this.#confirmAll();
  }

  /** Makes this node the owner of a new session, or of one under its new cookie. It is written at the next save. */
  adopt(session: Session, token: string): void {
    void session.ownership?.retire();
    if (this.tools.store.isShared) session.ownership = new Ownership(this.tools, session, token);
  }

  /** A takeover may come between `locate` and the request's turn. */
  hasLost(session: Session): boolean {
    return this.tools.store.isShared && !session.ownership;
  }

  /** The node that has the tunnels. Undefined for this one, which takes them over if no live node has them. */
  async locate(token: string, isRetry: boolean): Promise<Peer | undefined> {
    const { store, nodes } = this.tools;
    if (!store.isShared || !looksLikeToken(token)) return undefined;
    for (;;) {
      const own = this.sessions.findLocal(token)?.ownership;
      if (own && (own.isCertain || (await this.#confirm(own)))) return undefined;
      const known = this.#peers.get(token);
      if (known && !isRetry) return known;

      // Read before the lease: an owner that comes back meanwhile writes anew, and so fails the claim.
      const stored = await store.get(ownerKey(token));
      const record = stored === undefined ? undefined : parseRecord<OwnerRecord>(stored);
      const peer = record && record.node !== nodes.id ? await nodes.find(record.node) : undefined;
      if (peer) return this.#remember(token, peer);
      if (await this.#claim(token, stored, record)) return undefined;
    }
  }

  #remember(token: string, peer: Peer): Peer {
    this.#peers.set(token, peer);
    setTimeout(() => this.#peers.delete(token), PEER_MEMORY).unref();
    return peer;
  }

  #confirm(ownership: Ownership): Promise<boolean> {
    return ownership.save().then(
      () => true,
      () => false,
    );
  }

  async #confirmAll(): Promise<void> {
    for (const { ownership } of this.sessions.local) if (ownership) await this.#confirm(ownership);
  }

  /** True if there is nothing more to decide. */
  async #claim(token: string, stored: string | undefined, record: OwnerRecord | undefined): Promise<boolean> {
    const { store, sealer } = this.tools;
    const session = await this.sessions.find(token).catch((error) => {
      if (!hasCode(error, 'session_ended')) throw error;
    });
    if (!session || session.ownership) return true;
    const known: [string, SlotRecord][] = JSON.parse((record && sealer.open(record.sealed, token)?.text) ?? '[]');
    // The last owner may have gone on while it could write nothing down.
    const isInDoubt = record !== undefined && store.lastAwayAt > record.at;
    const slots = known.map(([name, slot]): [string, SlotRecord] => [name, isInDoubt ? { ...slot, isInDoubt } : slot]);
    const ownership = new Ownership(this.tools, session, token, stored);
    if (!(await ownership.claim(slots))) return false;
    session.ownership = ownership;
    for (const [name, slot] of slots) session.slot(name).record = slot;
    return true;
  }
}
