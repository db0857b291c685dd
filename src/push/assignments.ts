import { SECOND } from '../common/units.js';
import { formatRecord, parseRecord } from '../store/records.js';
import { UNLIMITED } from '../store/store.js';
import { LIST_LIFETIME } from './records.js';
import type { PushServices } from './services.js';

const NODES = 'push-nodes';
const MAX_ATTEMPTS = 8;

const ownerKey = (accountKey: string): string => `push-owner:${accountKey}`;
const changedKey = (node: string): string => `push-changed:${node}`;
const signalKey = (node: string): string => `push-signal:${node}`;

/**
 * Which node watches each account. An owner record counts for as long as its node's lease, so it is never renewed, and
 * an idle account costs the store nothing.
 */
export class Assignments {
  /** The other nodes that may own accounts. */
  readonly #peers = new Set<string>();
  readonly #ownRecord: string;

  constructor(private readonly services: Pick<PushServices, 'store' | 'nodes'>) {
    this.#ownRecord = formatRecord({ node: services.nodes.id });
  }

  /** `listener` is called when `takeChanged` or `hasLostPeer` may have a new result. Some calls may be missed. */
  onSignal(listener: () => void): void {
    const { store, nodes } = this.services;
    store.onTaken((key) => (key === signalKey(nodes.id) || key.startsWith('node:')) && listener());
  }

  /** Whether a node that may own accounts has died or stopped since the last call. It also makes this node known. */
  async hasLostPeer(): Promise<boolean> {
    const { store, nodes } = this.services;
    await nodes.keepLease();
    const listed = await store.members(NODES);
    if (!listed.includes(nodes.id)) await store.enlist(NODES, nodes.id, UNLIMITED, LIST_LIFETIME);
    for (const id of listed) if (id !== nodes.id) this.#peers.add(id);
    const peers = [...this.#peers];
    const found = await Promise.all(peers.map((id) => nodes.find(id)));
    const dead = peers.filter((_, index) => !found[index]);
    await Promise.all(dead.flatMap((id) => [store.delist(NODES, id), store.take(changedKey(id))]));
    for (const id of dead) this.#peers.delete(id);
    return dead.length > 0;
  }

  /** The live node that owns the account. If there is none and `mayClaim`, this node becomes the owner. */
  async ownerOf(accountKey: string, mayClaim: boolean): Promise<string | undefined> {
    const { store, nodes } = this.services;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const stored = await store.renew(ownerKey(accountKey), LIST_LIFETIME);
      const owner = stored === undefined ? undefined : parseRecord<{ node: string }>(stored).node;
      if (owner === nodes.id) return owner;
      if (owner !== undefined && (await nodes.find(owner))) {
        this.#peers.add(owner);
        return owner;
      }
      if (!mayClaim) return undefined;
      await nodes.keepLease();
      if (await store.swap(ownerKey(accountKey), stored, this.#ownRecord, LIST_LIFETIME)) return nodes.id;
    }
    throw new Error('the owner of an account kept changing');
  }

  release(accountKey: string): Promise<void> {
    return this.services.store.discard(ownerKey(accountKey), this.#ownRecord);
  }

  /** Tells a node that an account's subscriptions have changed. The list keeps that for a node that misses the signal. */
  async signalChange(node: string, accountKey: string): Promise<void> {
    const { store } = this.services;
    await store.enlist(changedKey(node), accountKey, UNLIMITED, LIST_LIFETIME);
    await store.put(signalKey(node), '1', SECOND);
    await store.take(signalKey(node));
  }

  /** The accounts that `signalChange` has named for this node since the last call. */
  async takeChanged(): Promise<string[]> {
    const { store, nodes } = this.services;
    const changed = await store.members(changedKey(nodes.id));
    await Promise.all(changed.map((accountKey) => store.delist(changedKey(nodes.id), accountKey)));
    return changed;
  }
}
