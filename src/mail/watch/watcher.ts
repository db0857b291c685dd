import { withRetry } from '../../accounts/acquire.js';
import { coversMailbox } from '../../accounts/scope.js';
import { hasCode } from '../../common/errors.js';
import { backOff, withJitter } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { MailContext } from '../context.js';
import type { SyncState } from '../sync/state.js';
import { deltaOf, type MailboxDelta } from './delta.js';
import { isUrgentFor } from './events.js';
import { type IdleHost, IdleListener } from './idle-listener.js';
import { Poller, type PollHost } from './poller.js';
import { formatPosition } from './positions.js';
import { RetryDelay } from './retry-delay.js';
import type { SearchContext } from './search-contexts.js';
import { type Hint, moment, type WatchedMailbox } from './watched-mailbox.js';

/** A listener that no client waits for, such as a subscription. It may stay for months, so it should hold little. */
export interface Unattended {
  /** The mailboxes that it follows. Null for all. */
  mailboxes: string[] | null;
}

export interface Listener {
  readonly unattended?: Unattended;
  /** The mailbox whose events it wants without delay. */
  readonly chosen: string | undefined;
  readonly searchContext: SearchContext | undefined;
  onTouched(name: string): void;
  /** The list of mailboxes, or whether the server answers, may have changed. */
  onChecked(): void;
  /** The server has refused the watcher's credentials, and the watcher has stopped. */
  onRefused(error: unknown): void;
}

const RECONNECT_SPACING = 20;
// Long enough for the reads that follow from one check.
const MIN_POOL_LINGER = SECOND;

/** Watches one account for all of its listeners on this node. It keeps no events: each listener asks when it is ready. */
export class Watcher implements IdleHost, PollHost {
  /** The mailbox to IDLE on. It stays until a listener chooses another, so it survives between two long polls. */
  chosen = 'INBOX';
  /** Holds up polling, and the reading of mailboxes that are not urgent. One busy mailbox must not delay INBOX. */
  readonly pause = new RetryDelay();
  /** Holds up the reading of urgent mailboxes, after such a read was throttled. */
  readonly urgentPause = new RetryDelay();
  readonly #listeners = new Set<Listener>();
  readonly #poller: Poller;
  #idleListener: IdleListener | undefined;
  #isStopped = false;
  #hasQresync = false;
  #isReachable = true;
  #leftAt = Number.NEGATIVE_INFINITY;
  #changedAt = Number.NEGATIVE_INFINITY;

  /** `countWatchers` tells how many watchers the node has. */
  constructor(
    readonly context: MailContext,
    private readonly countWatchers: () => number,
  ) {
    this.#poller = new Poller(context, this);
  }

  /** An outage hits all watchers at once. The more there are, the longer the time over which they come back. */
  retryDelay(failures: number, maxMs: number): number {
    const spread = Math.min(this.countWatchers() * RECONNECT_SPACING, this.context.limits.pollInterval);
    return backOff(failures, maxMs) + withJitter(spread, 1);
  }

  get key(): string {
    return this.context.account.credentialsKey;
  }

  /** The selectable mailboxes, by name. The list may be several polls old. */
  get mailboxes(): ReadonlyMap<string, WatchedMailbox> {
    return this.#poller.mailboxes;
  }

  get searchContexts(): SearchContext[] {
    return [...this.#listeners].flatMap(({ searchContext }) => searchContext ?? []);
  }

  get hasQresync(): boolean {
    return this.#hasQresync;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** False from a failure to reach the server until the next success. */
  get isReachable(): boolean {
    return this.#isReachable;
  }

  get isChecking(): boolean {
    return this.#poller.isChecking;
  }

  get hasListeners(): boolean {
    return this.#listeners.size > 0;
  }

  /** All listeners are unattended, and IDLE or NOTIFY covers what they follow. */
  get reliesOnIdle(): boolean {
    const isCovered = ({ unattended }: Listener) => unattended && this.#idleListener?.covers(unattended.mailboxes);
    return this.hasListeners && [...this.#listeners].every(isCovered);
  }

  /** Where IDLE is enough, has the pool log out. It waits longer after a change, since more tend to follow. */
  shedPool(): void {
    if (!this.reliesOnIdle) return;
    const { account, limits } = this.context;
    account.shedConnections(Math.max(MIN_POOL_LINGER, this.#changedAt + limits.spareTimeout - performance.now()));
  }

  isUrgent(name: string): boolean {
    return [this, ...this.#listeners].some((each) => isUrgentFor(each, name));
  }

  /**
   * Reads the list of mailboxes if `needsList`, or if it is missing or lacks the listener's choice. Returns whether the
   * counts are stale, because nobody has listened for a whole poll, or polls have been skipped.
   */
  async add(listener: Listener, needsList: boolean): Promise<boolean> {
    const { context } = this;
    const wasAbandoned = !this.hasListeners && performance.now() - this.#leftAt > context.limits.pollInterval;
    const isStale = wasAbandoned || this.reliesOnIdle;
    this.#listeners.add(listener);
    if (!this.#idleListener)
      this.#hasQresync = await withRetry(context, async (connection) => connection.uses('QRESYNC'));
    const isChoiceMissing = listener.chosen !== undefined && !this.mailboxes.has(listener.chosen);
    if (needsList || isChoiceMissing || !this.#poller.hasList) await this.list();
    this.#updateChosen();
    // Only after the pool has a connection: a server with a low connection limit should refuse the IDLE one.
    if (!this.#idleListener && !this.#isStopped) {
      this.#idleListener = new IdleListener(context, this);
      void this.#poller.run();
    }
    this.#poller.wakeUp();
    return isStale;
  }

  remove(listener: Listener): void {
    if (!this.#listeners.delete(listener)) return;
    if (this.#idleListener) this.#leftAt = performance.now();
    this.#updateChosen(listener.searchContext !== undefined);
  }

  stop(): void {
    this.#isStopped = true;
    this.#idleListener?.stop();
    this.#poller.wakeUp();
  }

  async list(): Promise<void> {
    await this.#poller.list();
  }

  countAll(): Promise<void> {
    return this.#poller.countAll();
  }

  checkAll(): void {
    this.#poller.checkAll();
  }

  catchUp(): void {
    this.#poller.catchUp();
  }

  /** Waits a moment for IDLE on the chosen mailbox. Flags that are read before it has begun must be read again. */
  async untilIdling(): Promise<void> {
    await this.#idleListener?.untilWatching();
  }

  touch(name: string, hint: Hint): void {
    const mailbox = this.mailboxes.get(name);
    if (mailbox) {
      mailbox.note(hint);
      for (const listener of this.#listeners) listener.onTouched(name);
    } else if (coversMailbox(this.context.scope, name)) this.checkAll();
  }

  onChecked(): void {
    this.#updateChosen(false);
    for (const listener of this.#listeners) listener.onChecked();
  }

  onContact(error?: unknown): void {
    const isOutage = hasCode(error, 'upstream_unreachable', 'upstream_untrusted', 'upstream_timeout');
    if ((error && !isOutage) || this.#isReachable === !isOutage) return;
    this.#isReachable = !isOutage;
    for (const listener of this.#listeners) listener.onChecked();
  }

  /** A client's listener goes on by polling, for as long as the pool's connection lasts. */
  onIdleRefused(error: unknown): void {
    if ([...this.#listeners].every(({ unattended }) => unattended)) this.onRefused(error);
  }

  onRefused(error: unknown): void {
    for (const listener of this.#listeners) listener.onRefused(error);
    this.stop();
  }

  /** Undefined for a mailbox that has gone, or may not be read. If it is still listed, it is touched at its next count. */
  async deltaOf(name: string, old: SyncState | undefined): Promise<MailboxDelta | undefined> {
    const mailbox = this.mailboxes.get(name);
    if (!mailbox) return undefined;
    const { inFlight } = mailbox;
    const position = old ? formatPosition(old) : '';
    const delta = inFlight.get(position) ?? this.#read(mailbox, old);
    inFlight.set(position, delta);
    return delta.finally(() => inFlight.get(position) === delta && inFlight.delete(position));
  }

  async #read(mailbox: WatchedMailbox, old: SyncState | undefined): Promise<MailboxDelta | undefined> {
    const readAt = moment();
    const { state, hints } = old ? mailbox.since(old) : { state: undefined, hints: undefined };
    const delta = await deltaOf(this.context, mailbox.name, state, hints).catch((error) => {
      this.pause.extendFor(error);
      if (this.isUrgent(mailbox.name)) this.urgentPause.extendFor(error);
      if (hasCode(error, 'upstream_refused')) mailbox.noteRefusal(readAt);
      throw error;
    });
    if (delta) {
      if (old && formatPosition(old) !== formatPosition(delta.state)) this.#changedAt = performance.now();
      mailbox.noteRead(delta, readAt);
      if (hints?.wantsFlags !== false) this.#poller.schedule.noteFlagsRead(mailbox);
      return delta;
    }
    // It may have been deleted. If it stays listed, it triggers no further listing.
    if (!mailbox.isRefused) this.checkAll();
    mailbox.noteRefusal(readAt);
    return undefined;
  }

  #updateChosen(searchesHaveChanged = this.searchContexts.length > 0): void {
    const wanted = [...this.#listeners].findLast(({ chosen }) => chosen && this.mailboxes.has(chosen))?.chosen;
    const before = this.chosen;
    const [fallback = 'INBOX'] = coversMailbox(this.context.scope, 'INBOX') ? [] : this.mailboxes.keys();
    this.chosen = wanted ?? (this.mailboxes.has(before) ? before : fallback);
    if (this.chosen !== before || searchesHaveChanged) this.#idleListener?.review();
  }
}
