import { asGatewayError, clientVanished, GatewayError, hasCode } from '../../common/errors.js';
import type { Unsubscribe } from '../../common/listeners.js';
import { backOff, Sleeper } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { MailContext } from '../context.js';
import { type IdentifiedEvent, isUrgentFor, MAX_EVENTS, type MailEvent, type UpstreamEvent } from './events.js';
import type { SearchContext } from './search-contexts.js';
import type { Listener, Unattended, Watcher } from './watcher.js';
import type { Watchers } from './watchers.js';

/** What a listener follows: all mailboxes, or one search. It holds the listener's position. */
export interface Topic {
  readonly chosen: string | undefined;
  readonly searchContext: SearchContext | undefined;
  /** The id of the last event. */
  readonly id: string;
  /** The events that have been found and not yet taken. */
  readonly pending: readonly MailEvent[];
  /** A mailbox is being read in the background. */
  readonly isReading: boolean;
  /** Returns whether it resumes from `lastEventId`. Otherwise `ready` is pending. */
  begin(watcher: Watcher, lastEventId: string | undefined): Promise<boolean>;
  /**
   * Looks for events, and removes from `touched` the mailboxes that it has dealt with. It calls `wakeUp` when it can get
   * further. If it throws, no event has been skipped, and it may be called again.
   */
  advance(watcher: Watcher, touched: Set<string>, wakeUp: () => void): Promise<void>;
  /** Gives the pending events their ids, and moves `id` to the present position. */
  take(): Promise<IdentifiedEvent[]>;
  onWatcherChange?(): void;
}

// How long an event may wait for those that are still being looked up. Each batch may cost a stored base, and a long
// poll costs a request as well.
const GATHER_MS = { stream: { urgent: 0, other: 100 }, poll: { urgent: 700, other: 5 * SECOND } };

/** One listener's events. They are looked up when the listener asks for them, so a slow one costs no memory. */
export class Feed implements Listener {
  readonly #touched = new Set<string>();
  readonly #sleeper = new Sleeper();
  readonly #unsubscribe: Unsubscribe;
  #watcher: Watcher;
  #hasJoined = false;
  #reportsOutages = false;
  #reportedReachable: boolean | undefined;
  /** The server has refused the watcher's credentials. The feed survives that if its account has newer ones. */
  #refusal: unknown;
  #failure: GatewayError | undefined;

  /** The caller must `close` it. */
  constructor(
    private readonly watchers: Watchers,
    private readonly context: MailContext,
    readonly topic: Topic,
    readonly unattended?: Unattended,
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

  /** With `checksAll`, a listener that resumes has all mailboxes counted at once, and not each in its turn. */
  async begin(lastEventId: string | undefined, checksAll = false): Promise<void> {
    const [watcher, { chosen }] = [this.#watcher, this];
    try {
      const isStale = await watcher.add(this, !lastEventId || checksAll);
      this.#hasJoined = true;
      if (chosen !== undefined && !watcher.mailboxes.has(chosen)) {
        throw new GatewayError('mailbox_not_found', `There is no mailbox named ${JSON.stringify(chosen)}.`);
      }
      if (!(await this.topic.begin(watcher, lastEventId))) return;
      if (isStale || checksAll) watcher.checkAll();
      watcher.catchUp();
      for (const name of watcher.mailboxes.keys()) this.#touched.add(name);
    } catch (error) {
      if (hasCode(error, 'login_failed')) await this.context.account.recoverFrom(watcher.key);
      throw error;
    }
  }

  /** From now on, `next` also returns when `takeUpstreamEvents` has something. */
  reportOutages(): void {
    this.#reportsOutages = true;
  }

  /** Whether the server answers, at the first call and after each change. Call it right after `next`. */
  takeUpstreamEvents(): UpstreamEvent[] {
    if (!this.#hasUpstreamEvent) return [];
    this.#reportedReachable = this.#watcher.isReachable;
    return [{ type: 'upstream', reachable: this.#reportedReachable, id: this.topic.id }];
  }

  get #hasUpstreamEvent(): boolean {
    return this.#reportsOutages && this.#reportedReachable !== this.#watcher.isReachable;
  }

  onTouched(name: string): void {
    this.#touched.add(name);
    this.#sleeper.wakeUp();
  }

  onChecked(): void {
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

  /** Waits for events, and returns none after `timeoutMs`. An unreachable or throttling server only delays them. */
  async next(timeoutMs: number, kind: keyof typeof GATHER_MS = 'stream'): Promise<IdentifiedEvent[]> {
    const { topic } = this;
    const deadline = performance.now() + timeoutMs;
    for (let [failures, foundAt] = [0, Number.POSITIVE_INFINITY]; ; ) {
      const pausedUntil = [this.#watcher.pause, this.#watcher.urgentPause].map(({ endsAt }) => endsAt ?? Infinity);
      const hasFailed = !(await this.#advance());
      if (hasFailed) failures++;
      else if (!topic.isReading) failures = 0;
      if (this.#failure) throw this.#failure;
      const now = performance.now();
      const isBusy = !hasFailed && (topic.isReading || (kind === 'poll' && this.#watcher.isChecking));
      let until = deadline + (isBusy && kind === 'poll' ? GATHER_MS.poll.other : 0);
      if (topic.pending.length > 0) {
        foundAt = Math.min(foundAt, now);
        until = isBusy ? foundAt + this.#gatherMs(kind) : now;
      }
      if (this.#hasUpstreamEvent) until = now;
      // A stream's heartbeat carries no id.
      if (now >= until) return topic.pending.length > 0 || kind === 'poll' ? topic.take() : [];
      if (hasFailed) until = Math.min(until, now + backOff(failures - 1, 5 * SECOND));
      await this.#sleeper.sleep(Math.max(0, Math.ceil(Math.min(until, ...pausedUntil) - now)));
    }
  }

  #gatherMs(kind: keyof typeof GATHER_MS): number {
    const { pending } = this.topic;
    if (pending.length >= MAX_EVENTS || pending.some(({ type }) => type === 'ready')) return 0;
    const isUrgent = pending.some((event) => 'mailbox' in event && isUrgentFor(this, event.mailbox));
    return GATHER_MS[kind][isUrgent ? 'urgent' : 'other'];
  }

  /** Returns false after a failure. */
  async #advance(): Promise<boolean> {
    const { topic } = this;
    try {
      await this.#followCredentials();
      const isStarting = topic.pending.at(-1)?.type === 'ready';
      if (this.#hasJoined && !this.#failure && !isStarting)
        await topic.advance(this.#watcher, this.#touched, this.#sleeper.wakeUp);
      this.#watcher.shedPool();
      return true;
    } catch (error) {
      const isFinal = hasCode(error, 'mailbox_not_found', 'invalid_request', 'not_supported');
      if (hasCode(error, 'login_failed')) this.onRefused(error);
      else if (isFinal || !(error instanceof GatewayError)) this.fail(error);
      else this.context.services.background.report('read-events', error);
      this.#watcher.pause.extendFor(error);
      return false;
    }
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
    if (this.#hasJoined || this.#watcher.pause.leftMs > 0) return;
    await this.#watcher.add(this, true);
    this.#watcher.checkAll();
    this.#hasJoined = true;
    for (const name of this.#watcher.mailboxes.keys()) this.#touched.add(name);
  }

  #leaveWatcher(mayReturn: boolean): void {
    this.#watcher.remove(this);
    this.watchers.release(this.#watcher, mayReturn);
  }
}
