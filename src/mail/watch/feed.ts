import { asGatewayError, clientVanished, GatewayError, hasCode } from '../../common/errors.js';
import type { Unsubscribe } from '../../common/listeners.js';
import { backOff, Sleeper } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { MailContext } from '../context.js';
import type { IdentifiedEvent } from './events.js';
import type { SearchContext } from './search-contexts.js';
import type { Listener, Watcher } from './watcher.js';
import type { Watchers } from './watchers.js';

/** What a listener follows: all mailboxes, or one search. It holds the listener's position. */
export interface Topic {
  readonly chosen: string | undefined;
  readonly searchContext: SearchContext | undefined;
  /** The id of the last event. */
  readonly id: string;
  /** Returns the first events, and the mailboxes in which something may have happened since `lastEventId`. */
  begin(watcher: Watcher, lastEventId: string | undefined): Promise<{ events: IdentifiedEvent[]; touched: string[] }>;
  /** If this or `afterTouch` throws, no event has been skipped, and it may be called again. */
  afterListing(watcher: Watcher): Promise<IdentifiedEvent[]>;
  /** Removes from `touched` the mailboxes that it has dealt with: all of them, unless it returns events or throws. */
  afterTouch(watcher: Watcher, touched: Set<string>): Promise<IdentifiedEvent[]>;
  onWatcherChange?(): void;
}

/** One listener's events. They are looked up when the listener asks for them, so a slow one costs no memory. */
export class Feed implements Listener {
  readonly #touched = new Set<string>();
  readonly #sleeper = new Sleeper();
  readonly #unsubscribe: Unsubscribe;
  #watcher: Watcher;
  #hasJoined = false;
  #first: IdentifiedEvent[] = [];
  #isListed = false;
  /** The server has refused the watcher's credentials. The feed survives that if its account has newer ones. */
  #refusal: unknown;
  #failure: GatewayError | undefined;

  /** The caller must `close` it. */
  constructor(
    private readonly watchers: Watchers,
    private readonly context: MailContext,
    readonly topic: Topic,
  ) {
    this.#watcher = watchers.take(context);
    this.#unsubscribe = context.account.onCredentialsChange(this.#sleeper.wakeUp);
  }

  get chosen(): string | undefined {
    return this.topic.chosen;
  }

  get searchContext(): SearchContext | undefined {
    return this.topic.searchContext;
  }

  async begin(lastEventId: string | undefined): Promise<void> {
    const [watcher, { chosen }] = [this.#watcher, this];
    try {
      await watcher.add(this);
      this.#hasJoined = true;
      if (chosen !== undefined && !watcher.mailboxes.has(chosen)) {
        throw new GatewayError('mailbox_not_found', `There is no mailbox named ${JSON.stringify(chosen)}.`);
      }
      const { events, touched } = await this.topic.begin(watcher, lastEventId);
      this.#first = events;
      for (const name of touched) this.#touched.add(name);
    } catch (error) {
      if (hasCode(error, 'login_failed')) await this.context.account.recoverFrom(watcher.key);
      throw error;
    }
  }

  onTouched(name: string): void {
    this.#touched.add(name);
    this.#sleeper.wakeUp();
  }

  onListed(): void {
    this.#isListed = true;
    this.#sleeper.wakeUp();
  }

  onRefused(error: unknown): void {
    this.#refusal ??= error;
    this.#sleeper.wakeUp();
  }

  /** From now on, `next` throws this. */
  fail(error: unknown): void {
    this.#failure ??= asGatewayError(error);
    this.#sleeper.wakeUp();
  }

  /** With `mayReturn`, the watcher stays for a while, for the client's next request. */
  close(mayReturn: boolean): void {
    this.fail(clientVanished());
    this.#unsubscribe();
    this.#leaveWatcher(mayReturn);
  }

  /** Waits for events, and returns none after `timeoutMs`. An unreachable server only delays them. */
  async next(timeoutMs: number): Promise<IdentifiedEvent[]> {
    const deadline = performance.now() + timeoutMs;
    for (let failures = 0; ; ) {
      let pause = Number.POSITIVE_INFINITY;
      try {
        const events = await this.#collect();
        if (events.length > 0) return events;
        failures = 0;
      } catch (error) {
        const isFinal = hasCode(error, 'mailbox_not_found', 'invalid_request', 'not_supported');
        if (hasCode(error, 'login_failed')) this.onRefused(error);
        else if (isFinal || !(error instanceof GatewayError)) this.fail(error);
        else this.context.services.background.report('read-events', error);
        pause = backOff(failures++, 5 * SECOND);
      }
      if (this.#failure) throw this.#failure;
      const left = deadline - performance.now();
      if (left <= 0) return [];
      await this.#sleeper.sleep(Math.ceil(Math.min(left, pause)));
    }
  }

  async #collect(): Promise<IdentifiedEvent[]> {
    await this.#followCredentials();
    if (this.#failure) return [];
    if (this.#first.length > 0) return this.#first.splice(0);
    if (this.#isListed) {
      this.#isListed = false;
      const events = await this.topic.afterListing(this.#watcher);
      if (events.length > 0) return events;
    }
    return this.#touched.size > 0 ? this.topic.afterTouch(this.#watcher, this.#touched) : [];
  }

  /** Moves to the watcher of the account's current credentials. The topic keeps its position, so no event is lost. */
  async #followCredentials(): Promise<void> {
    const { account } = this.context;
    if (this.#refusal && !(await account.recoverFrom(this.#watcher.key))) this.fail(this.#refusal);
    if (this.#failure) return;
    if (this.#watcher.key !== account.credentialsKey) {
      this.#leaveWatcher(false);
      this.topic.onWatcherChange?.();
      [this.#watcher, this.#hasJoined, this.#refusal] = [this.watchers.take(this.context), false, undefined];
    }
    if (this.#hasJoined) return;
    await this.#watcher.add(this);
    this.#hasJoined = true;
    for (const name of this.#watcher.mailboxes.keys()) this.#touched.add(name);
  }

  #leaveWatcher(mayReturn: boolean): void {
    this.#watcher.remove(this);
    this.watchers.release(this.#watcher, mayReturn);
  }
}
