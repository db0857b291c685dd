import type { Mailbox } from '../mailboxes/list.js';
import { NOTHING_KNOWN, type SyncState } from '../sync/state.js';
import type { MailboxDelta } from './delta.js';
import { type IdentifiedEvent, MAX_EVENTS, type MailEvent } from './events.js';
import type { Topic } from './feed.js';
import { formatPosition, keyOfMailbox, type Positions, parsePosition } from './positions.js';
import type { Watcher } from './watcher.js';

// How long an event may wait for those of other known mailboxes, to share their batch.
const MAX_GATHER_MS = 100;

/** An event, and the mark of the position after it. */
type Marked = [event: MailEvent, mark: number];

/** With CONDSTORE, a mailbox's STATUS counts are a complete position. */
function stateByCounts({ uidValidity, uidNext, total, highestModseq: modseq }: Mailbox): SyncState | undefined {
  return uidValidity && uidNext && total !== null && modseq ? { uidValidity, uidNext, total, modseq } : undefined;
}

/** Everything that happens in an account. */
export class AllMailboxes implements Topic {
  readonly searchContext = undefined;
  /** By mailbox name. These hold more detail than `positions`, which is all that an event id restores. */
  readonly #states = new Map<string, SyncState>();

  constructor(
    private readonly positions: Positions,
    readonly chosen: string | undefined,
  ) {}

  get id(): string {
    return this.positions.id;
  }

  async begin(watcher: Watcher, lastEventId: string | undefined) {
    const { positions } = this;
    if (lastEventId && (await positions.restore(lastEventId))) return this.#resume(watcher);
    for (const [name, mailbox] of watcher.mailboxes) {
      const state = (watcher.hasQresync && stateByCounts(mailbox)) || (await watcher.deltaOf(name, undefined))?.state;
      this.#moveTo(name, state ?? NOTHING_KNOWN);
    }
    const gap: MailEvent[] = lastEventId ? [{ type: 'resync', mailbox: null }] : [];
    return { events: await this.#identify([...gap, { type: 'ready' } as const].map(this.#marked)), touched: [] };
  }

  async afterListing({ mailboxes }: Watcher): Promise<IdentifiedEvent[]> {
    const gone = [...this.#states.keys()].filter((name) => !mailboxes.has(name));
    const made = [...mailboxes.keys()].filter((name) => !this.#states.has(name));
    const batch = [...gone, ...made].map((mailbox) => {
      this.#moveTo(mailbox, mailboxes.has(mailbox) ? NOTHING_KNOWN : undefined);
      return this.#marked({ type: 'mailboxes', mailbox, exists: mailboxes.has(mailbox) });
    });
    return this.#identify(batch);
  }

  /** Many mailboxes share a batch, since each batch may cost a stored base, and a long poll costs a whole listing. */
  async afterTouch(watcher: Watcher, touched: Set<string>): Promise<IdentifiedEvent[]> {
    const batch: Marked[] = [];
    let deadline = Number.POSITIVE_INFINITY;
    for (const mailbox of [...touched]) {
      const old = this.#states.get(mailbox);
      if (batch.length >= MAX_EVENTS || (old !== NOTHING_KNOWN && performance.now() > deadline)) break;
      touched.delete(mailbox);
      try {
        const delta = old && (await watcher.deltaOf(mailbox, old));
        if (old && delta) batch.push(...this.#follow(mailbox, old, delta));
      } catch (error) {
        touched.add(mailbox);
        // The events so far must be delivered. A lasting failure is thrown by a later call.
        if (batch.length === 0) throw error;
        break;
      }
      if (batch.length > 0) deadline = Math.min(deadline, performance.now() + MAX_GATHER_MS);
    }
    return this.#identify(batch);
  }

  #follow(mailbox: string, old: SyncState, delta: MailboxDelta): Marked[] {
    const { state } = delta;
    // Each added message advances the position, so none is repeated after a reconnect.
    const steps: [MailEvent, SyncState?][] = [
      ...(delta.isLost ? [[{ type: 'resync', mailbox }] satisfies [MailEvent]] : []),
      ...delta.added.map(({ message, total }): [MailEvent, SyncState] => [
        { type: 'added', mailbox, uid: message.uid, message },
        { uidValidity: state.uidValidity, uidNext: message.uid + 1, total, modseq: state.modseq && old.modseq },
      ]),
      ...delta.changed.map((each): [MailEvent] => [{ type: 'changed', mailbox, ...each }]),
      ...delta.removed.map((uid): [MailEvent] => [{ type: 'removed', mailbox, uid }]),
    ];
    const events = steps.map(([event, reached], index) => {
      if (reached || index === steps.length - 1) this.#moveTo(mailbox, index === steps.length - 1 ? state : reached);
      return this.#marked(event);
    });
    this.#moveTo(mailbox, state);
    return events;
  }

  async #resume(watcher: Watcher) {
    const { positions } = this;
    const unclaimed = new Set(positions.keys);
    const touched: string[] = [];
    for (const [name, mailbox] of watcher.mailboxes) {
      const position = positions.get(keyOfMailbox(name));
      const now = stateByCounts(mailbox);
      unclaimed.delete(keyOfMailbox(name));
      if (position)
        this.#states.set(name, position === formatPosition(NOTHING_KNOWN) ? NOTHING_KNOWN : parsePosition(position));
      if (!now || formatPosition(now) !== position) touched.push(name);
    }
    for (const key of unclaimed) positions.set(key, undefined);
    const gone: MailEvent[] = unclaimed.size > 0 ? [{ type: 'mailboxes', mailbox: null, exists: false }] : [];
    return { events: await this.#identify(gone.map(this.#marked)), touched };
  }

  #moveTo(name: string, state: SyncState | undefined): void {
    if (state) this.#states.set(name, state);
    else this.#states.delete(name);
    this.positions.set(keyOfMailbox(name), state && formatPosition(state));
  }

  readonly #marked = (event: MailEvent): Marked => [event, this.positions.mark];

  async #identify(batch: Marked[]): Promise<IdentifiedEvent[]> {
    const ids = await this.positions.commit(batch.map(([, mark]) => mark));
    return batch.map(([event], index) => ({ ...event, id: ids[index] as string }));
  }
}
