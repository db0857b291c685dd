export interface Count {
  count: number;
  /** Milliseconds until the counter restarts from zero. */
  resetsIn: number;
}

/** About what an entry takes besides its value, in bytes. */
export const ENTRY_OVERHEAD = 300;

/** The `max` of a list whose length is limited elsewhere, and which must never drop a member. */
export const UNLIMITED = 2 ** 31;

/** What nodes share. Keys are hashes and values are sealed before they get here. Times are in milliseconds. */
export interface KeyValueStore {
  /** Whether other nodes see its entries, which also outlive this process. */
  readonly isShared: boolean;

  /** Wall-clock time of the last outage that this node saw, or else of the store's start. */
  readonly lastOutageAt: number;
  /** Wall-clock time at which this node last reconnected after an outage. */
  readonly reconnectedAt: number;
  onReconnect(listener: () => void): void;

  put(key: string, value: string, lifetime: number): Promise<void>;
  get(key: string): Promise<string | undefined>;
  /** Compare-and-swap. `expected` is undefined for a missing entry. Of callers that race, one gets true. */
  swap(key: string, expected: string | undefined, value: string, lifetime: number): Promise<boolean>;
  /** Deletes an entry only if it still has this value. */
  discard(key: string, expected: string): Promise<void>;
  /** Changes the value only if the entry still exists, and leaves its lifetime alone. */
  replace(key: string, value: string): Promise<void>;
  /** Like `put`, for a disposable entry. While those entries together exceed `maxBytes`, the oldest written are deleted. */
  putEvictable(key: string, value: string, lifetime: number, maxBytes: number): Promise<void>;
  /** Reads an entry and restarts its lifetime. */
  renew(key: string, lifetime: number): Promise<string | undefined>;
  /** Reads an entry and deletes it. Of callers that race, on any nodes, one gets the value. */
  take(key: string): Promise<string | undefined>;

  // These notify every node. A disconnected node misses notifications, so they may only save time.
  onTaken(listener: (key: string) => void): void;
  onReplaced(listener: (key: string) => void): void;

  /** Adds `amount`, or one, to a counter that lasts for `window` from its first increment. */
  increment(key: string, window: number, amount?: number): Promise<Count>;
  count(key: string): Promise<Count>;

  /** Puts a member last in a list, and restarts the list's lifetime. Removes and returns the first ones beyond `max`. */
  enlist(key: string, member: string, max: number, lifetime: number): Promise<string[]>;
  delist(key: string, member: string): Promise<void>;
  /** A list's members, in order. */
  members(key: string): Promise<string[]>;

  close(): Promise<void>;
}
