export interface Count {
  count: number;
  /** Milliseconds until it starts again from zero. */
  resetsIn: number;
}

/** What nodes share. Keys are hashes and values are sealed before they get here. Times are in milliseconds. */
export interface KeyValueStore {
  /** Whether its entries outlive this process, so that a node need not remember the sessions it has seen. */
  readonly isShared: boolean;

  /** When this node last found it out of reach, or else when it began, by the wall clock. */
  readonly lastAwayAt: number;
  /** When this node last reached it again. */
  readonly backAt: number;
  onBack?(): void;

  put(key: string, value: string, lifetime: number): Promise<void>;
  get(key: string): Promise<string | undefined>;
  /** Puts a value only if the entry is as `expected`, or missing for undefined. Of callers that race, one gets true. */
  swap(key: string, expected: string | undefined, value: string, lifetime: number): Promise<boolean>;
  /** Changes the value only if the entry still exists, and leaves its lifetime alone. */
  replace(key: string, value: string): Promise<void>;
  /** Reads an entry and starts its lifetime afresh. */
  renew(key: string, lifetime: number): Promise<string | undefined>;
  /** Reads an entry and removes it. Of callers that race, on any nodes, one gets it. */
  take(key: string): Promise<string | undefined>;
  /** Hears on every node of entries that were taken. A node that is cut off misses some, so this only saves time. */
  onTaken(listener: (key: string) => void): void;

  /** Adds one to a counter that lasts for `window` from its first step. */
  increment(key: string, window: number): Promise<Count>;
  count(key: string): Promise<Count>;

  close(): Promise<void>;
}
