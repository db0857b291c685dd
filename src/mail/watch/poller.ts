import { hasCode } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { Sleeper, withJitter } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { MailboxCounts } from '../../imap/responses/mailboxes.js';
import type { MailContext } from '../context.js';
import { readMailboxList, type Selectable } from '../mailboxes/selectable.js';
import { type Counted, readCounts } from '../sync/counts.js';
import type { RetryDelay } from './retry-delay.js';
import { MAX_GAP, Schedule } from './schedule.js';
import { type Hint, moment, WatchedMailbox } from './watched-mailbox.js';

export interface PollHost {
  readonly hasListeners: boolean;
  readonly hasQresync: boolean;
  readonly isStopped: boolean;
  /** Polls are then rare, so that they keep no second connection open. */
  readonly reliesOnIdle: boolean;
  readonly pause: RetryDelay;
  /** Such a mailbox is counted at every poll. */
  isUrgent(name: string): boolean;
  touch(name: string, hint: Hint): void;
  /** The list has been read, or a check has ended. */
  onChecked(): void;
  onRefused(error: unknown): void;
  /** The server has answered, or an attempt has failed with this error. */
  onContact(error?: unknown): void;
  retryDelay(failures: number, maxMs: number): number;
}

// The connection goes back to the pool between batches, so other work can pass.
const STATUS_BATCH_SIZE = 250;

/** Keeps the list of an account's mailboxes and their counts, and reports each hint of a change. */
export class Poller {
  /** The selectable mailboxes, by name. */
  readonly mailboxes = new Map<string, WatchedMailbox>();
  readonly schedule = new Schedule(this.mailboxes);
  readonly #sleeper = new Sleeper();
  /** The mailboxes whose last count failed. */
  readonly #uncounted = new WeakSet<WatchedMailbox>();
  #listedAt = 0;
  #hasListStatus = false;
  #wantsAll = false;
  /** A poll is `missed` if it fell due without a listener, and `wanted` once a listener has come back. */
  #latePoll: 'missed' | 'wanted' | undefined;
  #checks = 0;
  #skippedPolls = 0;

  constructor(
    private readonly context: MailContext,
    private readonly host: PollHost,
  ) {}

  get hasList(): boolean {
    return this.#listedAt > 0;
  }

  /** More hints may come in a moment. */
  get isChecking(): boolean {
    return this.#checks > 0 || (this.#isWanted && this.host.pause.leftMs === 0);
  }

  get #isWanted(): boolean {
    return this.#wantsAll || this.#latePoll === 'wanted';
  }

  /** Has the list read and all mailboxes counted, as soon as there is a listener and no pause. */
  checkAll(): void {
    this.#wantsAll = true;
    this.wakeUp();
  }

  /** Makes up for a missed poll. A client whose long polls are short is away at most polls. */
  catchUp(): void {
    if (!this.#latePoll) return;
    this.#latePoll = 'wanted';
    this.wakeUp();
  }

  wakeUp(): void {
    this.#sleeper.wakeUp();
  }

  /** Returns the mailboxes that came with counts. */
  async list(withCounts = false): Promise<Map<string, MailboxCounts>> {
    const askedAt = moment();
    const { mailboxes, hasListStatus } = await readMailboxList(this.context, { counts: withCounts });
    this.#hasListStatus = hasListStatus;
    // An older list never replaces a newer one.
    if (askedAt > this.#listedAt) this.#setList(mailboxes, askedAt);
    return new Map(mailboxes.flatMap(({ name, counts }) => (counts ? [[name, counts]] : [])));
  }

  /** For a caller that has just had the list read. A mailbox that the server refuses to count stays uncounted. */
  async countAll(): Promise<void> {
    await this.#count(() => true, this.#hasListStatus);
  }

  async run(): Promise<void> {
    const { host, schedule } = this;
    const { pollInterval } = this.context.limits;
    const nextPollAt = () => performance.now() + withJitter(pollInterval, 1 / 4);
    for (let [failures, pollAt] = [0, nextPollAt()]; ; ) {
      const untilPoll = this.#isWanted && host.hasListeners && failures === 0 ? 0 : pollAt - performance.now();
      await this.#sleeper.sleep(Math.ceil(Math.max(0, untilPoll, host.pause.leftMs)));
      if (host.isStopped) return;
      const isDue = performance.now() >= pollAt;
      if (host.pause.leftMs > 0 || !(isDue || this.#isWanted)) continue;
      if (isDue) {
        schedule.nextPoll();
        pollAt = nextPollAt();
      }
      if (isDue && host.reliesOnIdle && !this.#isWanted && ++this.#skippedPolls % MAX_GAP !== 0) continue;
      const isPoll = isDue || this.#latePoll === 'wanted';
      if (isPoll) this.#latePoll = host.hasListeners ? undefined : 'missed';
      // A lingering watcher does not poll.
      if (!host.hasListeners) continue;
      try {
        await this.#check(isPoll);
        host.onContact();
        failures = 0;
        if (isPoll) pollAt = nextPollAt();
      } catch (error) {
        this.context.services.background.report('poll-mailboxes', error);
        host.onContact(error);
        if (hasCode(error, 'login_failed')) return host.onRefused(error);
        host.pause.extendFor(error);
        pollAt = performance.now() + host.retryDelay(++failures, Math.min(pollInterval, 5 * SECOND));
      }
    }
  }

  async #check(isPoll: boolean): Promise<void> {
    const { host, schedule } = this;
    let isAll = this.#wantsAll;
    this.#wantsAll = false;
    this.#checks++;
    try {
      if (!isAll) {
        const isDue = (mailbox: WatchedMailbox) => host.isUrgent(mailbox.name) || schedule.isDue(mailbox);
        const dueCount = [...this.mailboxes.values()].filter(isDue).length;
        const isListCheaper = this.#hasListStatus && dueCount > Math.max(3, this.mailboxes.size / 10);
        isAll = (await this.#count(isDue, isListCheaper || schedule.isListDue)) && schedule.takeSweep();
      }
      if (isAll && host.pause.leftMs === 0) await this.#count(() => true, true);
      if (!isPoll || host.pause.leftMs > 0) return;
      for (const { name } of schedule.takeRotation(host.hasQresync)) host.touch(name, 'flags');
    } catch (error) {
      this.#wantsAll ||= isAll;
      throw error;
    } finally {
      this.#checks--;
      host.onChecked();
    }
  }

  /** Returns whether there was a hint of a change, while some mailboxes were not counted. */
  async #count(isWanted: (mailbox: WatchedMailbox) => boolean, withList: boolean): Promise<boolean> {
    const { host } = this;
    const askedAt = moment();
    const listed = withList ? await this.list(true) : undefined;
    const all = [...this.mailboxes.values()];
    let isChanged = false;
    for (const mailbox of all) {
      const counts = listed?.get(mailbox.name);
      if (counts) this.#record(mailbox, counts, askedAt, 0);
    }
    const left = all.filter((mailbox) => !listed?.has(mailbox.name) && isWanted(mailbox));
    left.sort((a, b) => Number(host.isUrgent(b.name)) - Number(host.isUrgent(a.name)));
    let isThrottled = false;
    for (const batch of inChunks(left, STATUS_BATCH_SIZE)) {
      const wireNames = batch.map(({ wireName }) => wireName);
      const results: Counted[] = isThrottled || host.isStopped ? [] : await readCounts(this.context, wireNames);
      const refusals = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
      if (refusals.length > 0) this.context.services.background.report('count-mailbox', refusals[0]);
      for (const refusal of refusals) isThrottled = host.pause.extendFor(refusal) || isThrottled;
      for (const [index, mailbox] of batch.entries()) {
        const result = results[index];
        const counts = result?.status === 'fulfilled' ? result.value : undefined;
        // A throttled mailbox stays due.
        if (!counts && isThrottled) this.#uncounted.add(mailbox);
        else isChanged = this.#record(mailbox, counts, askedAt, index) || isChanged;
      }
    }
    return isChanged && !listed?.size && (left.length < all.length || !withList);
  }

  /** Returns whether the mailbox has changed since it was last counted. Not being countable any more is a change. */
  #record(mailbox: WatchedMailbox, given: MailboxCounts | undefined, askedAt: number, index: number): boolean {
    const counts = given?.total === null ? undefined : given;
    const [wasCounted, hadFailed] = [mailbox.counts !== undefined, this.#uncounted.has(mailbox)];
    const differs = counts ? mailbox.setCounts(counts, askedAt) : !hadFailed;
    if (counts) this.#uncounted.delete(mailbox);
    else this.#uncounted.add(mailbox);
    if (differs || this.schedule.isDue(mailbox) || this.#hasListStatus)
      this.schedule.noteCounted(mailbox, differs, index);
    // A mailbox that cannot be counted may still open.
    if (differs || !counts || hadFailed || mailbox.isRefused) this.host.touch(mailbox.name, 'change');
    return differs && wasCounted;
  }

  #setList(listed: Selectable[], askedAt: number): void {
    const { mailboxes } = this;
    const before = new Map(mailboxes);
    mailboxes.clear();
    for (const { name, wireName } of listed)
      mailboxes.set(name, before.get(name) ?? new WatchedMailbox(name, wireName));
    this.#listedAt = askedAt;
    this.schedule.noteListed();
    this.host.onChecked();
  }
}
