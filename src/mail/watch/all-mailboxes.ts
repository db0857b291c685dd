import { GatewayError, hasCode } from '../../common/errors.js';
import { NOTHING_KNOWN, type SyncState } from '../sync/state.js';
import type { MailboxDelta } from './delta.js';
import { type IdentifiedEvent, isUrgentFor, MAX_EVENTS, type MailEvent } from './events.js';
import type { Topic } from './feed.js';
import { formatPosition, keyOfMailbox, type Positions, parsePosition } from './positions.js';
import { moment, type WatchedMailbox } from './watched-mailbox.js';
import type { Watcher } from './watcher.js';

/** The state of a mailbox that could be neither counted nor read. It leads to `resync`, never to old mail as new. */
const UNKNOWN: SyncState = { uidValidity: 0, uidNext: 0, total: 0 };

const stateAt = (position: string): SyncState =>
  [NOTHING_KNOWN, UNKNOWN].find((state) => formatPosition(state) === position) ?? parsePosition(position);

// Opening a mailbox takes about as long as fetching the flags of this many messages.
const COST_TO_OPEN = 500;

const costToRead = (mailboxes: WatchedMailbox[]): number =>
  mailboxes.reduce((sum, { counts }) => sum + (counts?.total ? Math.max(counts.total, COST_TO_OPEN) : 0), 0);

interface Reading {
  name: string;
  old: SyncState;
  outcome?: PromiseSettledResult<MailboxDelta | undefined>;
}

/** Everything that happens in an account. */
export class AllMailboxes implements Topic {
  readonly searchContext = undefined;
  readonly pending: MailEvent[] = [];
  /** For each pending event, the mark of the position after it. */
  readonly #marks: number[] = [];
  /** By mailbox name. These hold more detail than `positions`, which is all that an event id restores. */
  readonly #states = new Map<string, SyncState>();
  /** The one mailbox that is being read in the background, so that an urgent one can pass it. */
  #reading: Reading | undefined;
  readonly #begunAt = moment();

  constructor(
    private readonly positions: Positions,
    readonly chosen: string | undefined,
  ) {}

  get id(): string {
    return this.positions.id;
  }

  get isReading(): boolean {
    return this.#reading !== undefined;
  }

  async begin(watcher: Watcher, lastEventId: string | undefined): Promise<boolean> {
    if (lastEventId && (await this.positions.restore(lastEventId))) {
      await this.#resume(watcher);
      return true;
    }
    if (lastEventId) await watcher.list();
    await this.#start(watcher);
    if (lastEventId) this.#emit({ type: 'resync', mailbox: null });
    this.#emit({ type: 'ready' });
    return false;
  }

  onWatcherChange(): void {
    this.#reading = undefined;
  }

  async advance(watcher: Watcher, touched: Set<string>, wakeUp: () => void): Promise<void> {
    this.#followList(watcher, touched);
    const isUrgent = (name: string) => isUrgentFor(this, name);
    const failures: unknown[] = [];
    for (const name of [...touched].filter(isUrgent)) {
      const old = watcher.urgentPause.leftMs > 0 ? undefined : this.#takeIfChanged(watcher, touched, name);
      try {
        if (old) this.#follow(name, old, await watcher.deltaOf(name, old === UNKNOWN ? undefined : old));
      } catch (error) {
        touched.add(name);
        if (!hasCode(error, 'upstream_refused', 'upstream_protocol_error', 'too_big')) throw error;
        // A fault of this one mailbox must not hold up the others.
        failures.push(error);
      }
    }
    if (this.#reading?.outcome) this.#endReading(this.#reading, touched);
    for (const name of touched) {
      if (this.pending.length >= MAX_EVENTS || this.#reading || watcher.pause.leftMs > 0) break;
      const old = isUrgent(name) ? undefined : this.#takeIfChanged(watcher, touched, name);
      if (old) this.#beginReading(watcher, { name, old }, wakeUp);
    }
    if (failures.length > 0) throw failures[0];
  }

  async take(): Promise<IdentifiedEvent[]> {
    const events = this.pending.splice(0);
    // The last id also covers the moves that had no event.
    const ids = await this.positions.commit([...this.#marks.splice(0).slice(0, -1), this.positions.mark]);
    return events.map((event, index) => ({ ...event, id: ids[index] as string }));
  }

  /** In a large account only the mailbox that IDLE watches is opened, unless the server's counts are incomplete. */
  async #start(watcher: Watcher): Promise<void> {
    const first = this.chosen ?? 'INBOX';
    const read = (name: string) =>
      watcher.deltaOf(name, undefined).catch((error) => {
        if (!(error instanceof GatewayError) || hasCode(error, 'login_failed', 'not_supported')) throw error;
        watcher.context.services.background.report('read-events', error);
      });
    const readFirst = async () => {
      const known = watcher.mailboxes.get(first);
      if (watcher.hasQresync || (known?.latest?.uids && !known.needsRead(known.latest))) return undefined;
      await watcher.untilIdling();
      return read(first);
    };
    const [opened] = await Promise.all([readFirst(), watcher.countAll()]);
    if (opened) this.#moveTo(first, opened.state);
    const others = [...watcher.mailboxes.values()].filter(({ name }) => name !== first);
    const readsAll = !watcher.hasQresync && costToRead(others) <= watcher.context.limits.maxInitialMessages;
    for (const [name, mailbox] of [...watcher.mailboxes]) {
      if (this.#states.has(name)) continue;
      const counted = mailbox.startingState(this.#begunAt);
      const needsRead = !counted || (readsAll && counted.total > 0 && !counted.uids);
      const opened = needsRead && watcher.pause.leftMs === 0 ? await read(name) : undefined;
      this.#moveTo(name, opened?.state ?? counted ?? UNKNOWN);
    }
  }

  async #resume(watcher: Watcher): Promise<void> {
    const { positions } = this;
    const unclaimed = new Set(positions.keys);
    const keys = [...watcher.mailboxes.keys()].map(keyOfMailbox);
    // The id may be newer than the watcher's list.
    if (keys.length !== unclaimed.size || keys.some((key) => !unclaimed.has(key))) await watcher.list();
    for (const name of watcher.mailboxes.keys()) {
      const key = keyOfMailbox(name);
      const position = positions.get(key);
      unclaimed.delete(key);
      if (position) this.#states.set(name, stateAt(position));
    }
    for (const key of unclaimed) positions.set(key, undefined);
    if (unclaimed.size > 0) this.#emit({ type: 'mailboxes', mailbox: null, exists: false });
  }

  #followList({ mailboxes }: Watcher, touched: Set<string>): void {
    const gone = [...this.#states.keys()].filter((name) => !mailboxes.has(name));
    const made = [...mailboxes.keys()].filter((name) => !this.#states.has(name));
    for (const mailbox of [...gone, ...made]) {
      this.#moveTo(mailbox, mailboxes.has(mailbox) ? NOTHING_KNOWN : undefined);
      this.#emit({ type: 'mailboxes', mailbox, exists: mailboxes.has(mailbox) });
      touched.add(mailbox);
    }
  }

  /** Takes a mailbox out of `touched`, and returns its state if it must be read. */
  #takeIfChanged(watcher: Watcher, touched: Set<string>, name: string): SyncState | undefined {
    touched.delete(name);
    const [old, mailbox] = [this.#states.get(name), watcher.mailboxes.get(name)];
    if (!old || !mailbox) return undefined;
    const counted = old === UNKNOWN && mailbox.startingState(this.#begunAt);
    if (counted) return void this.#resync(name, counted);
    // The first count will touch it, and mostly shows that there is nothing to read.
    const mayWait = !mailbox.isExamined && old !== NOTHING_KNOWN && !watcher.isUrgent(name);
    return !mayWait && mailbox.needsRead(old) ? old : undefined;
  }

  #beginReading(watcher: Watcher, reading: Reading, wakeUp: () => void): void {
    const { name, old } = reading;
    this.#reading = reading;
    void Promise.allSettled([watcher.deltaOf(name, old === UNKNOWN ? undefined : old)]).then(([outcome]) => {
      reading.outcome = outcome;
      wakeUp();
    });
  }

  #endReading({ name, old, outcome }: Reading, touched: Set<string>): void {
    this.#reading = undefined;
    if (outcome?.status === 'rejected') {
      touched.add(name);
      throw outcome.reason;
    }
    // The mailbox may have been deleted meanwhile.
    if (this.#states.get(name) === old) this.#follow(name, old, outcome?.value);
  }

  #follow(mailbox: string, old: SyncState, delta: MailboxDelta | undefined): void {
    if (!delta) return;
    const { state } = delta;
    if (delta.isLost || old === UNKNOWN) {
      this.#resync(mailbox, state);
      return;
    }
    // Each added message advances the position, so none is repeated after a reconnect.
    // The index finds a position's UIDs by their count. If a new message came and went unseen, a count that includes
    // removed messages may be that of other UIDs, so then the removals go first.
    const hasGap = delta.added.some(({ message }, index) => message.uid !== old.uidNext + index);
    const early = hasGap && state.modseq && state.uids ? delta.removed : [];
    const asRemoved = (uid: number): [MailEvent] => [{ type: 'removed', mailbox, uid }];
    const steps: [MailEvent, SyncState?][] = [
      ...early.map(asRemoved),
      ...delta.added.map(({ message, total }): [MailEvent, SyncState] => [
        { type: 'added', mailbox, uid: message.uid, message },
        {
          uidValidity: state.uidValidity,
          uidNext: message.uid + 1,
          total: total - early.length,
          modseq: state.modseq && old.modseq,
        },
      ]),
      ...delta.changed.map((each): [MailEvent] => [{ type: 'changed', mailbox, ...each }]),
      ...delta.removed.slice(early.length).map(asRemoved),
    ];
    for (const [index, [event, reached]] of steps.entries()) {
      if (reached || index === steps.length - 1) this.#moveTo(mailbox, index === steps.length - 1 ? state : reached);
      this.#emit(event);
    }
    this.#moveTo(mailbox, state);
  }

  #resync(mailbox: string, state: SyncState): void {
    this.#moveTo(mailbox, state);
    this.#emit({ type: 'resync', mailbox });
  }

  #moveTo(name: string, state: SyncState | undefined): void {
    if (state) this.#states.set(name, state);
    else this.#states.delete(name);
    this.positions.set(keyOfMailbox(name), state && formatPosition(state));
  }

  #emit(event: MailEvent): void {
    this.pending.push(event);
    this.#marks.push(this.positions.mark);
  }
}
