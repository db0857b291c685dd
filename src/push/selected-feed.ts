import { keyWithin } from '../accounts/scope.js';
import { hasCode } from '../common/errors.js';
import { HOUR } from '../common/units.js';
import type { MailContext } from '../mail/context.js';
import { AllMailboxes } from '../mail/watch/all-mailboxes.js';
import type { IdentifiedEvent } from '../mail/watch/events.js';
import { Feed } from '../mail/watch/feed.js';
import { keyOfMailbox, Positions, parsePosition } from '../mail/watch/positions.js';
import type { Watchers } from '../mail/watch/watchers.js';
import type { KeyValueStore } from '../store/store.js';
import { isAboutMessage, type PushEvent } from './batch.js';
import { keepMatching } from './messages.js';
import type { Selection } from './subscription.js';

/** The events of `/events` that one subscription has selected. The caller must `close` it. */
export class SelectedFeed {
  /** Its scope keeps the watcher to the selected mailboxes. */
  readonly #scoped: MailContext;
  readonly #positions: Positions;
  #feed: Feed | undefined;

  constructor(
    private readonly services: { watchers: Watchers; store: KeyValueStore },
    private readonly context: MailContext,
    private readonly selection: Selection,
  ) {
    this.#scoped = { ...context, scope: { rights: ['read'], mailboxes: selection.mailboxes } };
    const viewer = { id: keyWithin(this.#scoped.scope, context.account.id) };
    this.#positions = new Positions(viewer, services.store, context.services.background);
  }

  /** The position after the events that `next` has returned. */
  get position(): string {
    return this.#positions.wholeId;
  }

  /** Without a position, it starts from now, and the first `next` returns at once. */
  async begin(position: string | undefined): Promise<void> {
    const { mailboxes } = this.selection;
    const chosen = mailboxes?.includes('INBOX') ? undefined : mailboxes?.[0];
    try {
      await this.#open(chosen).begin(position);
    } catch (error) {
      // The subscription outlives a mailbox, which may also come back.
      if (!hasCode(error, 'mailbox_not_found')) throw error;
      this.close(true);
      await this.#open(undefined).begin(position);
    }
  }

  /** Waits until the position moves, or for an hour. The result is empty if no event was selected. */
  async next(): Promise<PushEvent[]> {
    const { filter, include } = this.selection;
    const taken = await (this.#feed as Feed).next(HOUR);
    const events = this.#pin(taken).filter((event) => this.#isSelected(event));
    const matching = filter ? await keepMatching(this.context, events, filter) : events;
    return matching.map((event) => (event.type === 'added' && !include ? { ...event, message: undefined } : event));
  }

  /** With `mayReturn`, the watcher and its connection stay for a while. */
  close(mayReturn: boolean): void {
    this.#feed?.close(mayReturn);
  }

  #open(chosen: string | undefined): Feed {
    const topic = new AllMailboxes(this.#positions, chosen);
    this.#feed = new Feed(this.services.watchers, this.#scoped, topic, { mailboxes: this.selection.mailboxes });
    return this.#feed;
  }

  /** `resync` cannot be left out: it is how a subscriber learns that it has missed something. */
  #isSelected(event: PushEvent): boolean {
    if (!('mailbox' in event)) return false;
    return event.type === 'resync' || this.selection.events.includes(event.type);
  }

  /** Adds the UIDVALIDITY, unless a later event of the batch shows that it may have changed since. */
  #pin(events: IdentifiedEvent[]): PushEvent[] {
    const replaced = new Set<string | null>();
    const pin = (event: PushEvent): PushEvent => {
      if (event.type === 'resync' || event.type === 'mailboxes') replaced.add(event.mailbox);
      if (!isAboutMessage(event) || replaced.has(event.mailbox)) return event;
      const position = this.#positions.get(keyOfMailbox(event.mailbox));
      return { ...event, uidValidity: position ? parsePosition(position).uidValidity : undefined };
    };
    return events.toReversed().map(pin).reverse();
  }
}
