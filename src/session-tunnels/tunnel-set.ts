import type { GatewayError } from '../common/errors.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Protocol } from '../config/upstreams.js';
import type { Session, SessionResource } from '../sessions/session.js';
import { type Owned, type Ownership, type OwnershipState, takenOver } from './ownership.js';
import { type SlotRecord, TunnelSlot } from './tunnel-slot.js';

/** The named tunnels of one session on this node. */
export class TunnelSet implements SessionResource, Owned {
  readonly slots = new Map<string, TunnelSlot>();
  /** The protocol of the tunnel that logged the session in, if POST /session did not. */
  loggedInBy: Protocol | undefined;
  #ownership: Ownership | undefined;

  constructor(
    readonly session: Session,
    private readonly limits: Limits,
    private readonly onClose: () => void,
  ) {}

  /** Always `unowned` on a single node, which needs no owner record. */
  get state(): OwnershipState | 'unowned' {
    return this.#ownership?.state ?? 'unowned';
  }

  get isOwned(): boolean {
    return this.state === 'confirmed' || this.state === 'unconfirmed';
  }

  get isActive(): boolean {
    return [...this.slots.values()].some(({ isActive }) => isActive);
  }

  get isLoggedIn(): boolean {
    return this.session.isLoggedIn;
  }

  get records(): [string, SlotRecord][] {
    return [...this.slots].map(([name, { record }]) => [name, record]);
  }

  /** Finds or adds a slot. At the limit, an inactive one makes room. */
  slot(name: string): TunnelSlot {
    const known = this.slots.get(name);
    if (known) return known;
    if (this.slots.size >= this.limits.maxTunnels) {
      const [unused] = [...this.slots].find(([, { isActive }]) => !isActive) ?? [];
      if (unused === undefined) {
        throw limitError('too_many_requests', 'This session has too many tunnels', this.limits, 'maxTunnels', 5);
      }
      this.slots.delete(unused);
    }
    const slot = new TunnelSlot(this.limits);
    this.slots.set(name, slot);
    return slot;
  }

  /** The owner record of an earlier cookie is released. */
  setOwnership(ownership: Ownership): void {
    if (this.isOwned) void this.#ownership?.release();
    this.#ownership = ownership;
  }

  /** Writes the owner record if it has changed. Throws if another node has taken over. */
  async save(): Promise<void> {
    await this.#ownership?.save();
  }

  onOwnershipLost(ownership: Ownership): void {
    if (ownership !== this.#ownership) return;
    for (const { tunnel } of this.slots.values()) tunnel?.close(takenOver());
    this.slots.clear();
  }

  close(reason: GatewayError): void {
    for (const { tunnel } of this.slots.values()) tunnel?.close(reason);
    this.onClose();
  }

  async afterLogout(): Promise<void> {
    if (this.isOwned) await this.#ownership?.release();
  }
}
