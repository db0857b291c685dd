import { withRetry } from '../../accounts/acquire.js';
import { hasCode } from '../../common/errors.js';
import { backOff, Sleeper, withJitter } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import { isSelectable } from '../../imap/commands/list.js';
import type { MailContext } from '../context.js';
import { listMailboxes, type Mailbox } from '../mailboxes/list.js';
import type { SyncState } from '../sync/state.js';
import { deltaOf, type MailboxDelta } from './delta.js';
import { type IdleHost, IdleListener } from './idle-listener.js';
import { formatPosition } from './positions.js';
import type { SearchContext } from './search-contexts.js';

export interface Listener {
  /** The mailbox whose events it wants without delay. */
  readonly chosen: string | undefined;
  readonly searchContext: SearchContext | undefined;
  onTouched(name: string): void;
  onListed(): void;
  /** The server has refused the watcher's credentials, and the watcher has stopped. */
  onRefused(error: unknown): void;
}

// Without CONDSTORE, counts do not show a new flag. Up to this size, every check fetches all flags.
const SMALL_MAILBOX = 5000;
const STATES_KEPT = 4;
const RECONNECT_SPACING = 20;

const countsOf = ({ total, unseen, uidNext, uidValidity, highestModseq }: Mailbox): string =>
  [total, unseen, uidNext, uidValidity, highestModseq].join();

/** Watches one account for all of its listeners on this node. It keeps no events: each listener asks when it is ready. */
export class Watcher implements IdleHost {
  /** The selectable mailboxes, by name. */
  mailboxes = new Map<string, Mailbox>();
  /** The mailbox to IDLE on. It stays until a listener chooses another, so it survives between two long polls. */
  chosen = 'INBOX';
  readonly #listeners = new Set<Listener>();
  /** By mailbox and position. Listeners that keep up share the work. */
  readonly #inFlight = new Map<string, Map<string, Promise<MailboxDelta | undefined>>>();
  /** By mailbox and position. A state holds more than fits in an event's id. */
  readonly #states = new Map<string, Map<string, SyncState>>();
  /** The mailboxes that the server refused to open at the last attempt. */
  readonly #refused = new Set<string>();
  readonly #sleeper = new Sleeper();
  #idleListener: IdleListener | undefined;
  #listing: Promise<unknown> = Promise.resolve();
  #isStopped = false;
  #hasQresync = false;

  /** `countWatchers` tells how many watchers the node has. */
  constructor(
    readonly context: MailContext,
    private readonly countWatchers: () => number,
  ) {}

  /** An outage hits all watchers at once. The more there are, the longer the time over which they come back. */
  retryDelay(failures: number, maxMs: number): number {
    const spread = Math.min(this.countWatchers() * RECONNECT_SPACING, this.context.limits.pollInterval);
    return backOff(failures, maxMs) + withJitter(spread, 1);
  }

  get key(): string {
    return this.context.account.credentialsKey;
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

  get hasListeners(): boolean {
    return this.#listeners.size > 0;
  }

  /** The list of mailboxes is fresh when this returns. */
  async add(listener: Listener): Promise<void> {
    this.#listeners.add(listener);
    this.#hasQresync = await withRetry(this.context, async (connection) => connection.uses('QRESYNC'));
    await this.#list();
    // Only after the pool has a connection: a server with a low connection limit should refuse the IDLE one.
    if (!this.#idleListener && !this.#isStopped) {
      this.#idleListener = new IdleListener(this.context, this);
      void this.#poll();
    }
    this.#updateChosen();
  }

  remove(listener: Listener): void {
    if (this.#listeners.delete(listener)) this.#updateChosen(listener.searchContext !== undefined);
  }

  stop(): void {
    this.#isStopped = true;
    this.#idleListener?.stop();
    this.#sleeper.wakeUp();
  }

  touch(name: string): void {
    if (!this.mailboxes.has(name)) this.checkAll();
    else {
      this.#inFlight.delete(name);
      for (const listener of this.#listeners) listener.onTouched(name);
    }
  }

  checkAll(): void {
    this.#sleeper.wakeUp();
  }

  deltaOf(name: string, old: SyncState | undefined): Promise<MailboxDelta | undefined> {
    const position = old ? formatPosition(old) : '';
    const inFlight = this.#inFlight.get(name) ?? new Map();
    this.#inFlight.set(name, inFlight);
    if (inFlight.has(position)) return inFlight.get(position);
    const delta = deltaOf(this.context, name, this.#states.get(name)?.get(position) ?? old)
      .then((found) => (found ? this.#remember(name, found) : void this.#recheckListing(name)))
      .finally(() => inFlight.delete(position));
    inFlight.set(position, delta);
    return delta;
  }

  /** A mailbox that cannot be opened may have been deleted. If it stays listed, it triggers no further listing. */
  #recheckListing(name: string): void {
    if (this.#refused.has(name) || !this.mailboxes.has(name)) return;
    this.#refused.add(name);
    this.checkAll();
  }

  #remember(name: string, delta: MailboxDelta): MailboxDelta {
    this.#refused.delete(name);
    const kept = [...(this.#states.get(name) ?? [])].slice(1 - STATES_KEPT);
    this.#states.set(name, new Map([...kept, [formatPosition(delta.state), delta.state]]));
    return delta;
  }

  #updateChosen(searchesHaveChanged = this.searchContexts.length > 0): void {
    const wanted = [...this.#listeners].findLast(({ chosen }) => chosen && this.mailboxes.has(chosen))?.chosen;
    const before = this.chosen;
    this.chosen = wanted ?? (this.mailboxes.has(before) ? before : 'INBOX');
    if (this.chosen !== before || searchesHaveChanged) this.#idleListener?.review();
  }

  // One at a time, so that an older list never replaces a newer one.
  #list(): Promise<void> {
    const listed = this.#listing.then(async () => {
      const { mailboxes } = await listMailboxes(this.context, {});
      const before = this.mailboxes;
      // A mailbox whose STATUS fails just now still exists.
      const counted = mailboxes
        .filter(isSelectable)
        .flatMap((each) => (each.total === null ? (before.get(each.name) ?? []) : each));
      this.mailboxes = new Map(counted.map((each) => [each.name, each]));
      for (const name of before.keys()) if (!this.mailboxes.has(name)) this.#forget(name);
      for (const [name, mailbox] of this.mailboxes) {
        const known = before.get(name);
        const hidesChanges = mailbox.highestModseq === null && (mailbox.total ?? 0) <= SMALL_MAILBOX;
        if (!known || hidesChanges || countsOf(known) !== countsOf(mailbox)) this.touch(name);
      }
      for (const listener of this.#listeners) listener.onListed();
    });
    // Only orders the listings. The caller gets the failure.
    this.#listing = listed.catch(() => {});
    return listed;
  }

  #forget(name: string): void {
    this.#inFlight.delete(name);
    this.#states.delete(name);
    this.#refused.delete(name);
    this.#updateChosen(false);
  }

  async #poll(): Promise<void> {
    const { pollInterval } = this.context.limits;
    for (let failures = 0; ; ) {
      await this.#sleeper.sleep(
        failures === 0
          ? withJitter(pollInterval, 1 / 4)
          : this.retryDelay(failures, Math.min(pollInterval, 5 * SECOND)),
      );
      if (this.#isStopped) return;
      // A lingering watcher does not poll, as a new listener gets a fresh list anyway.
      if (!this.hasListeners) continue;
      try {
        await this.#list();
        failures = 0;
      } catch (error) {
        failures++;
        this.context.services.background.report('poll-mailboxes', error);
        if (!hasCode(error, 'login_failed')) continue;
        for (const listener of this.#listeners) listener.onRefused(error);
        return this.stop();
      }
    }
  }
}
