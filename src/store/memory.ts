import { Listeners } from '../common/listeners.js';
import { KiB, MINUTE } from '../common/units.js';
import { type Count, ENTRY_OVERHEAD, type KeyValueStore } from './store.js';

interface Entry {
  value: string;
  expiresAt: number;
}

// A smaller Buffer is a slice of a shared one, and would keep all of that alive.
const MIN_OFF_HEAP_LENGTH = 8 * KiB;

/** V8 lets garbage grow to several times the live heap, so the large entries of the index are kept outside it. */
function offHeap(value: string, expiresAt: number): Entry {
  let bytes = Buffer.from(value);
  return {
    expiresAt,
    get value() {
      return bytes.toString();
    },
    set value(text) {
      bytes = Buffer.from(text);
    },
  };
}

/** The store of a gateway that runs alone. Sessions end with the process. */
export class MemoryStore implements KeyValueStore {
  readonly isShared = false;
  readonly lastOutageAt = 0;
  readonly reconnectedAt = 0;
  readonly #entries = new Map<string, Entry>();
  /** The sizes of the evictable entries, the oldest first. */
  readonly #evictable = new Map<string, number>();
  #evictableBytes = 0;
  readonly #taken = new Listeners<string>();
  readonly #replaced = new Listeners<string>();
  readonly #sweeper = setInterval(() => {
    for (const key of this.#entries.keys()) this.#live(key);
  }, MINUTE).unref();

  onReconnect(): void {
    // It is never disconnected.
  }

  async put(key: string, value: string, lifetime: number): Promise<void> {
    this.#entries.set(key, { value, expiresAt: Date.now() + lifetime });
  }

  async get(key: string): Promise<string | undefined> {
    return this.#live(key)?.value;
  }

  async swap(key: string, expected: string | undefined, value: string, lifetime: number): Promise<boolean> {
    if (this.#live(key)?.value !== expected) return false;
    await this.put(key, value, lifetime);
    return true;
  }

  async discard(key: string, expected: string): Promise<void> {
    if (this.#live(key)?.value === expected) this.#entries.delete(key);
  }

  async replace(key: string, value: string): Promise<void> {
    const entry = this.#live(key);
    if (!entry) return;
    entry.value = value;
    this.#replaced.emit(key);
  }

  async putEvictable(key: string, value: string, lifetime: number, maxBytes: number): Promise<void> {
    const size = value.length + ENTRY_OVERHEAD;
    this.#evictableBytes += size - (this.#evictable.get(key) ?? 0);
    this.#evictable.delete(key);
    this.#evictable.set(key, size);
    const expiresAt = Date.now() + lifetime;
    this.#entries.set(key, value.length < MIN_OFF_HEAP_LENGTH ? { value, expiresAt } : offHeap(value, expiresAt));
    for (const [oldest, bytes] of this.#evictable) {
      if (this.#evictableBytes <= maxBytes) break;
      this.#evictableBytes -= bytes;
      this.#evictable.delete(oldest);
      this.#entries.delete(oldest);
    }
  }

  async renew(key: string, lifetime: number): Promise<string | undefined> {
    const entry = this.#live(key);
    if (entry) entry.expiresAt = Date.now() + lifetime;
    return entry?.value;
  }

  async take(key: string): Promise<string | undefined> {
    const entry = this.#live(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#taken.emit(key);
    return entry.value;
  }

  onTaken(listener: (key: string) => void): void {
    this.#taken.add(listener);
  }

  onReplaced(listener: (key: string) => void): void {
    this.#replaced.add(listener);
  }

  async increment(key: string, window: number, amount = 1): Promise<Count> {
    const { value, expiresAt } = this.#live(key) ?? { value: '0', expiresAt: Date.now() + window };
    this.#entries.set(key, { value: String(Number(value) + amount), expiresAt });
    return this.count(key);
  }

  async count(key: string): Promise<Count> {
    const entry = this.#live(key);
    return entry ? { count: Number(entry.value), resetsIn: entry.expiresAt - Date.now() } : { count: 0, resetsIn: 0 };
  }

  async enlist(key: string, member: string, max: number, lifetime: number): Promise<string[]> {
    const members = [...this.#membersBut(key, member), member];
    await this.put(key, JSON.stringify(members.slice(-max)), lifetime);
    return members.slice(0, -max);
  }

  async delist(key: string, member: string): Promise<void> {
    const entry = this.#live(key);
    if (entry) entry.value = JSON.stringify(this.#membersBut(key, member));
  }

  async members(key: string): Promise<string[]> {
    return JSON.parse(this.#live(key)?.value ?? '[]');
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
  }

  #membersBut(key: string, member: string): string[] {
    return (JSON.parse(this.#live(key)?.value ?? '[]') as string[]).filter((other) => other !== member);
  }

  #live(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    if (!entry || entry.expiresAt > Date.now()) return entry;
    this.#entries.delete(key);
    return undefined;
  }
}
