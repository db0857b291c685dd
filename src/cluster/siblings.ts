import { formatRecord, parseRecord } from '../store/records.js';
import type { Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';
import type { Nodes, Peer } from './nodes.js';

const MAX_ATTEMPTS = 16;

/** The other `node:cluster` workers at this node's address. They find each other by a list in the store. */
export class Siblings {
  /** As of the last `refresh`. */
  known: Peer[] = [];

  constructor(
    private readonly services: { store: KeyValueStore; sealer: Sealer; nodes: Nodes },
    private readonly lifetimeMs: number,
  ) {}

  /** Reads the list, adds this worker to it, and removes those whose lease has ended. */
  async refresh(): Promise<void> {
    const { store, sealer, nodes } = this.services;
    const key = `workers:${sealer.fingerprint('workers 1', nodes.machine, nodes.url)}`;
    await nodes.keepLease();
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const stored = await store.renew(key, this.lifetimeMs);
      const listed = stored === undefined ? [] : parseRecord<{ ids: string[] }>(stored).ids;
      const others = await Promise.all(listed.filter((id) => id !== nodes.id).map((id) => nodes.find(id)));
      const live = others.filter((peer) => peer !== undefined);
      this.known = live.filter(({ isSibling }) => isSibling);
      const record = formatRecord({ ids: [nodes.id, ...live.map(({ id }) => id)].sort() });
      if (record === stored || (await store.swap(key, stored, record, this.lifetimeMs))) return;
    }
  }
}
