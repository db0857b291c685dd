import type { Mailbox } from '../mailboxes/list.js';
import { NOTHING_KNOWN, type SyncState } from '../sync/state.js';
import type { IdentifiedEvent, MailEvent } from './events.js';
import type { Topic } from './feed.js';
import { formatPosition, keyOfMailbox, type Positions, parsePosition } from './positions.js';
import type { Watcher } from './watcher.js';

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
    await positions.shorten();
    const gap: MailEvent[] = lastEventId ? [{ type: 'resync', mailbox: null }] : [];
    return { events: [...gap, { type: 'ready' } as const].map(this.#identified), touched: [] };
  }

  async afterListing({ mailboxes }: Watcher): Promise<IdentifiedEvent[]> {
    const gone = [...this.#states.keys()].filter((name) => !mailboxes.has(name));
    const made = [...mailboxes.keys()].filter((name) => !this.#states.has(name));
    const events: IdentifiedEvent[] = [];
    for (const mailbox of [...gone, ...made]) {
      this.#moveTo(mailbox, mailboxes.has(mailbox) ? NOTHING_KNOWN : undefined);
      await this.positions.shorten();
      events.push(this.#identified({ type: 'mailboxes', mailbox, exists: mailboxes.has(mailbox) }));
    }
    return events;
  }

  async afterTouch(watcher: Watcher, mailbox: string): Promise<IdentifiedEvent[]> {
    const old = this.#states.get(mailbox);
    const delta = old && (await watcher.deltaOf(mailbox, old));
    if (!old || !delta) return [];
    await this.positions.shorten();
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
      return this.#identified(event);
    });
    this.#moveTo(mailbox, state);
    return events;
  }

  #resume(watcher: Watcher) {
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
    return { events: gone.map(this.#identified), touched };
  }

  #moveTo(name: string, state: SyncState | undefined): void {
    if (state) this.#states.set(name, state);
    else this.#states.delete(name);
    this.positions.set(keyOfMailbox(name), state && formatPosition(state));
  }

  readonly #identified = (event: MailEvent): IdentifiedEvent => ({ ...event, id: this.id });
}
