import { Sleeper } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import { type MailContext, withOwnMemory } from '../context.js';
import type { Search } from '../search/filter.js';
import type { IdentifiedEvent } from '../watch/events.js';
import { Feed, type Topic } from '../watch/feed.js';
import type { Watcher } from '../watch/watcher.js';
import type { Watchers } from '../watch/watchers.js';
import { rankAccount } from './rank-account.js';
import { Ranking } from './ranking.js';
import { mailboxesToSearch, type SearchedMailboxes } from './searched-mailboxes.js';

// Mailboxes that the server does not push are counted this often at first, and less often as the wait grows long.
const MIN_COUNT_GAP = 2 * SECOND;
const COUNT_GAP_SHARE = 1 / 4;
// A busy account is not searched without a break.
const MIN_SEARCH_GAP = 200;

/** Gives `resync` for each mailbox that may have changed, and reads none. */
class ChangedMailboxes implements Topic {
  readonly searchContext = undefined;
  readonly id = '';
  readonly isReading = false;
  readonly pending: IdentifiedEvent[] = [];
  #watcher: Watcher | undefined;

  constructor(readonly chosen: string | undefined) {}

  /** As for a listener that resumes, every mailbox counts as changed. That covers the time before the watch began. */
  async begin(): Promise<boolean> {
    return true;
  }

  async advance(watcher: Watcher, touched: Set<string>): Promise<void> {
    this.#watcher = watcher;
    for (const mailbox of touched) this.pending.push({ type: 'resync', mailbox, id: this.id });
    touched.clear();
  }

  async take(): Promise<IdentifiedEvent[]> {
    return this.pending.splice(0);
  }

  countAll(): void {
    this.#watcher?.checkAll();
  }
}

/** Waits until a search of the account has a match. It holds neither memory nor a pooled connection meanwhile. */
export class MatchWaiter {
  readonly #sleeper = new Sleeper();
  #feed: Feed | undefined;
  #failure: unknown;

  constructor(
    private readonly watchers: Watchers,
    private readonly context: MailContext,
    private readonly mailboxes: string[] | undefined,
    private readonly search: Search | undefined,
  ) {}

  /** Makes `wait` throw this. */
  readonly fail = (error: unknown): void => {
    this.#failure ??= error;
    this.#feed?.fail(error);
    this.#sleeper.wakeUp();
  };

  /** Returns at the first match, or after `timeoutMs`. */
  async wait(timeoutMs: number): Promise<void> {
    const startedAt = performance.now();
    const searched = await mailboxesToSearch(this.context, this.mailboxes);
    if (await this.#hasMatch(searched)) return;
    if (this.#failure) throw this.#failure;
    const [only, second] = this.mailboxes ? searched.mailboxes : [];
    const topic = new ChangedMailboxes(second ? undefined : only?.name);
    this.#feed = new Feed(this.watchers, this.context, topic);
    try {
      await this.#feed.begin(undefined);
      await this.#follow(this.#feed, topic, startedAt, startedAt + timeoutMs);
    } finally {
      this.#feed.close(this.#failure === undefined);
    }
  }

  async #follow(feed: Feed, topic: ChangedMailboxes, startedAt: number, deadline: number): Promise<void> {
    const nextCountAt = (now: number) =>
      now + Math.min(this.context.limits.pollInterval, Math.max(MIN_COUNT_GAP, (now - startedAt) * COUNT_GAP_SHARE));
    let countAt = nextCountAt(performance.now());
    for (let now = performance.now(); now < deadline; now = performance.now()) {
      if (now >= countAt) {
        topic.countAll();
        countAt = nextCountAt(now);
      }
      const events = await feed.next(Math.min(deadline, countAt) - now);
      if (events.length === 0) continue;
      const changed = new Set(events.map((event) => 'mailbox' in event && event.mailbox));
      // The list is read again, since a filter on the server may create the mailbox that it delivers to.
      const searched = await mailboxesToSearch(this.context, this.mailboxes);
      // On Gmail, a change in INBOX is one in All Mail too.
      const isChanged = ({ name }: { name: string }) => searched.mailboxes.length === 1 || changed.has(name);
      if (await this.#hasMatch({ ...searched, mailboxes: searched.mailboxes.filter(isChanged) })) return;
      await this.#sleeper.sleep(MIN_SEARCH_GAP);
    }
  }

  #hasMatch(searched: SearchedMailboxes): Promise<boolean> {
    return withOwnMemory(this.context, async (context) => {
      const { matched } = await rankAccount(
        context,
        { ...searched, overlaps: false },
        this.search,
        new Ranking(1, undefined),
      );
      return matched > 0;
    });
  }
}
