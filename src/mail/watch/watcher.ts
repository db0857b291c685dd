import type { Account } from '../../accounts/accounts.js';
import { withRetry } from '../../accounts/acquire.js';
import { hasCode } from '../../common/errors.js';
import { backOff, Sleeper } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import { isSelectable } from '../../imap/commands/list.js';
import { listMailboxes, type Mailbox } from '../mailboxes/list.js';
import type { SyncState } from '../sync/state.js';
import { deltaOf, type MailboxDelta } from './delta.js';
import { type IdleHost, IdleListener } from './idle-listener.js';
import { formatPosition } from './positions.js';
import type { SearchContext } from './search-contexts.js';

export interface Listener {
  /** The mailbox that it most wants to hear of at once. */
  readonly chosen: string | undefined;
  readonly context: SearchContext | undefined;
  onTouched(name: string): void;
  onListed(): void;
  onFailure(error: unknown): void;
}

// Without CONDSTORE, counts do not show a new flag. Up to this size, every check fetches all flags.
const SMALL_MAILBOX = 5000;
const STATES_KEPT = 4;

const countsOf = ({ total, unseen, uidNext, uidValidity, highestModseq }: Mailbox): string =>
  [total, unseen, uidNext, uidValidity, highestModseq].join();

/** Watches one account for all of its listeners on this node. It keeps no events: each listener asks when it is ready. */
export class Watcher implements IdleHost {
  /** Those that can hold mail, by name. */
  mailboxes = new Map<string, Mailbox>();
  /** It stays while no listener chooses another, as between two long polls. */
  chosen = 'INBOX';
  readonly #listeners = new Set<Listener>();
  /** By mailbox and position. Listeners that keep up share the work. */
  readonly #underWay = new Map<string, Map<string, Promise<MailboxDelta | undefined>>>();
  /** The same way. These know more than the id of an event can hold. */
  readonly #states = new Map<string, Map<string, SyncState>>();
  /** Those that the server would not open at the last try. */
  readonly #refused = new Set<string>();
  readonly #sleeper = new Sleeper();
  #idleListener: IdleListener | undefined;
  #listing: Promise<unknown> = Promise.resolve();
  #isStopped = false;
  #hasQresync = false;

  constructor(readonly account: Account) {}

  get contexts(): SearchContext[] {
    return [...this.#listeners].flatMap(({ context }) => context ?? []);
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
    this.#hasQresync = await withRetry(this.account, async ({ enabled }) => enabled.has('QRESYNC'));
    await this.#list();
    // Not before the pool has a connection, which would else be the one that a strict server refuses.
    if (!this.#idleListener && !this.#isStopped) {
      this.#idleListener = new IdleListener(this.account, this);
      void this.#poll();
    }
    this.#review();
  }

  remove(listener: Listener): void {
    if (this.#listeners.delete(listener)) this.#review(listener.context !== undefined);
  }

  stop(): void {
    this.#isStopped = true;
    this.#idleListener?.stop();
    this.#sleeper.wakeUp();
  }

  touch(name: string): void {
    if (!this.mailboxes.has(name)) this.checkAll();
    else {
      this.#underWay.delete(name);
      for (const listener of this.#listeners) listener.onTouched(name);
    }
  }

  checkAll(): void {
    this.#sleeper.wakeUp();
  }

  deltaOf(name: string, old: SyncState | undefined): Promise<MailboxDelta | undefined> {
    const position = old ? formatPosition(old) : '';
    const underWay = this.#underWay.get(name) ?? new Map();
    this.#underWay.set(name, underWay);
    if (underWay.has(position)) return underWay.get(position);
    const news = deltaOf(this.account, name, this.#states.get(name)?.get(position) ?? old)
      .then((found) => (found ? this.#remember(name, found) : void this.#doubt(name)))
      .finally(() => underWay.delete(position));
    underWay.set(position, news);
    return news;
  }

  /** It may have gone. But one that stays listed must not have the list asked for again and again. */
  #doubt(name: string): void {
    if (this.#refused.has(name) || !this.mailboxes.has(name)) return;
    this.#refused.add(name);
    this.checkAll();
  }

  #remember(name: string, news: MailboxDelta): MailboxDelta {
    this.#refused.delete(name);
    const kept = [...(this.#states.get(name) ?? [])].slice(1 - STATES_KEPT);
    this.#states.set(name, new Map([...kept, [formatPosition(news.state), news.state]]));
    return news;
  }

  #review(searchesHaveChanged = this.contexts.length > 0): void {
    const wanted = [...this.#listeners].findLast(({ chosen }) => chosen && this.mailboxes.has(chosen))?.chosen;
    const before = this.chosen;
    this.chosen = wanted ?? (this.mailboxes.has(before) ? before : 'INBOX');
    if (this.chosen !== before || searchesHaveChanged) this.#idleListener?.review();
  }

  // One at a time, so that an older list never replaces a newer one.
  #list(): Promise<void> {
    const listed = this.#listing.then(async () => {
      const { mailboxes } = await listMailboxes(this.account, {});
      const before = this.mailboxes;
      // One that the server will not count just now has not gone.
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
    this.#listing = listed.catch(() => {});
    return listed;
  }

  #forget(name: string): void {
    this.#underWay.delete(name);
    this.#states.delete(name);
    this.#refused.delete(name);
    this.#review(false);
  }

  async #poll(): Promise<void> {
    const { pollInterval } = this.account.limits;
    for (let failures = 0; ; ) {
      await this.#sleeper.sleep(failures === 0 ? pollInterval : backOff(failures, Math.min(pollInterval, 5 * SECOND)));
      if (this.#isStopped) return;
      // It may be lingering after a logout. A new listener gets a fresh list anyway.
      if (!this.hasListeners) continue;
      try {
        await this.#list();
        failures = 0;
      } catch (error) {
        failures++;
        if (!hasCode(error, 'login_failed')) continue;
        for (const listener of this.#listeners) listener.onFailure(error);
        return this.stop();
      }
    }
  }
}
