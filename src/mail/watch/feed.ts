import { asGatewayError, GatewayError, hasCode } from '../../common/errors.js';
import { backOff, Sleeper } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { IdentifiedEvent } from './events.js';
import type { SearchContext } from './search-contexts.js';
import type { Listener, Watcher } from './watcher.js';

/** What a listener hears of: all mailboxes, or one search. */
export interface Topic {
  readonly chosen: string | undefined;
  readonly context: SearchContext | undefined;
  /** That of the last event. */
  readonly id: string;
  /** Gives the first events, and the mailboxes in which something may have happened since `lastEventId`. */
  begin(lastEventId: string | undefined): Promise<{ events: IdentifiedEvent[]; touched: string[] }>;
  /** If either throws, it has told nothing, and may be called again. */
  afterListing(): Promise<IdentifiedEvent[]>;
  afterTouch(name: string): Promise<IdentifiedEvent[]>;
}

/** One listener's events. They are looked up when it asks for them, so a slow one costs no memory. */
export class Feed implements Listener {
  readonly #touched = new Set<string>();
  readonly #sleeper = new Sleeper();
  #first: IdentifiedEvent[] = [];
  #isListed = false;
  #failure: GatewayError | undefined;

  constructor(
    private readonly watcher: Watcher,
    readonly topic: Topic,
  ) {}

  get chosen(): string | undefined {
    return this.topic.chosen;
  }

  get context(): SearchContext | undefined {
    return this.topic.context;
  }

  async begin(lastEventId: string | undefined): Promise<void> {
    await this.watcher.add(this);
    const { chosen } = this;
    if (chosen !== undefined && !this.watcher.mailboxes.has(chosen)) {
      throw new GatewayError('mailbox_not_found', `There is no mailbox named ${JSON.stringify(chosen)}.`);
    }
    const { events, touched } = await this.topic.begin(lastEventId);
    this.#first = events;
    for (const name of touched) this.#touched.add(name);
  }

  onTouched(name: string): void {
    this.#touched.add(name);
    this.#sleeper.wakeUp();
  }

  onListed(): void {
    this.#isListed = true;
    this.#sleeper.wakeUp();
  }

  /** Ends the feed: `next` throws this. */
  onFailure(error: unknown): void {
    this.#failure ??= asGatewayError(error);
    this.#sleeper.wakeUp();
  }

  /** Waits for events, and gives none after `timeoutMs`. A server that is away only delays them. */
  async next(timeoutMs: number): Promise<IdentifiedEvent[]> {
    const deadline = performance.now() + timeoutMs;
    for (let failures = 0; ; ) {
      let rest = Number.POSITIVE_INFINITY;
      try {
        const events = await this.#look();
        if (events.length > 0) return events;
        failures = 0;
      } catch (error) {
        if (
          hasCode(error, 'login_failed', 'mailbox_not_found', 'invalid_request', 'not_supported') ||
          !(error instanceof GatewayError)
        )
          this.onFailure(error);
        rest = backOff(failures++, 5 * SECOND);
      }
      if (this.#failure) throw this.#failure;
      const left = deadline - performance.now();
      if (left <= 0) return [];
      await this.#sleeper.sleep(Math.ceil(Math.min(left, rest)));
    }
  }

  async #look(): Promise<IdentifiedEvent[]> {
    if (this.#failure) return [];
    if (this.#first.length > 0) return this.#first.splice(0);
    if (this.#isListed) {
      this.#isListed = false;
      const events = await this.topic.afterListing();
      if (events.length > 0) return events;
    }
    for (const name of [...this.#touched]) {
      this.#touched.delete(name);
      const events = await this.topic.afterTouch(name).catch((error) => {
        this.#touched.add(name);
        throw error;
      });
      if (events.length > 0) return events;
    }
    return [];
  }
}
