import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../common/errors.js';
import { withJitter } from '../common/sleeper.js';
import { DAY, MINUTE, SECOND } from '../common/units.js';
import type { MailContext } from '../mail/context.js';
import { type Notice, onWire, type PushEvent, packBatch, undelivered, withoutMail } from './batch.js';
import type { Payload } from './delivery/payload.js';
import { errorOf, type Journal, Superseded } from './journal.js';
import { withSummaries } from './messages.js';
import { SelectedFeed } from './selected-feed.js';
import { isRevoked, type PushServices } from './services.js';
import type { Batch, Definition, Delivery, Progress } from './subscription.js';

// About as many as fit, so that few summaries are read in vain.
const MAX_SUMMARIES = { webhook: 100, webPush: 8 };
const FIRST_RETRY = SECOND;
const MAX_BACK_OFF = 5 * MINUTE;
const MAX_RETRY_AFTER = DAY;

/** `failures` counts the attempts that have failed so far. */
export const retryDelay = (failures: number, retryAfterMs = 0): number =>
  Math.max(
    withJitter(Math.min(MAX_BACK_OFF, FIRST_RETRY * 2 ** (failures - 1))),
    Math.min(Math.ceil(retryAfterMs), MAX_RETRY_AFTER),
  );

/** Delivers a subscription's events under one definition, one delivery at a time, until `signal` aborts. */
export class Run {
  #feed: SelectedFeed | undefined;
  /** The recorded delivery's payload. It is the only mail that is held between two attempts. */
  #payload: Payload | undefined;

  /** `context` is undefined for a subscription that has stopped, and only has its last events to deliver. */
  constructor(
    private readonly services: PushServices,
    private readonly journal: Journal,
    private readonly context: MailContext | undefined,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns when the subscription has ended. */
  async deliverAll(): Promise<void> {
    const { context, signal } = this;
    try {
      await this.#stopIfExpired();
      for (;;) {
        signal.throwIfAborted();
        const { batch } = this.#progress;
        if (batch) {
          if (!(await this.#deliverFrom(batch))) return;
        } else if (context) await this.#collect(context);
        else if (this.#definition.stoppedBy === 'expired') return;
        else await once(signal, 'abort');
      }
    } catch (error) {
      if (signal.aborted || error instanceof Superseded) throw error;
      if (hasCode(error, 'login_failed')) await this.#stop({ type: 'suspended', reason: 'login_failed' }, error);
      await this.journal.noteStall(error);
      throw error;
    }
  }

  /** With `mayReturn`, the connection stays for the next run. */
  closeFeed(mayReturn: boolean): void {
    this.#feed?.close(mayReturn);
  }

  get #definition(): Definition {
    return this.journal.current.definition;
  }

  get #progress(): Progress {
    return this.journal.current.progress;
  }

  #fit(events: PushEvent[]): Payload {
    const payload = { subscription: this.journal.current.id, events: events.map(onWire) };
    return this.services.deliverer.fit(this.#definition.destination, payload);
  }

  #save(changes: Partial<Progress>): Promise<void> {
    return this.journal.save({ progress: { ...this.#progress, ...changes } });
  }

  async #stopIfExpired(): Promise<void> {
    const { stoppedBy, expiresAt } = this.#definition;
    if (stoppedBy !== 'expired' && Date.now() >= expiresAt) await this.#stop({ type: 'ended', reason: 'expired' });
  }

  /** Erases the credentials, and puts the notice last. An expired subscription gets nothing but its notice. */
  async #stop(notice: Notice, error?: unknown): Promise<never> {
    const [progress, isEnd] = [this.#progress, notice.type === 'ended'];
    const left = isEnd ? undefined : progress.batch;
    const batch = { ...packBatch([...undelivered(left), notice]), delivery: left?.delivery };
    await this.journal.save({
      definition: { ...this.#definition, credentials: undefined, stoppedBy: notice.reason },
      progress: { ...progress, batch, isStalled: undefined, lastError: error ? errorOf(error) : progress.lastError },
    });
    throw new Superseded();
  }

  /** Waits for events, and records them together with the position after them. */
  async #collect(context: MailContext): Promise<void> {
    if (!this.#feed) {
      this.#feed = new SelectedFeed(this.services, context, this.#definition);
      await this.#feed.begin(this.#progress.position);
      this.signal.throwIfAborted();
      if (this.#progress.isStalled) await this.#save({ isStalled: undefined });
    }
    const events = await this.#feed.next();
    const { position } = this.#feed;
    if (events.length > 0)
      await this.#save({ position, batch: { ...packBatch(events), delivery: this.#plan(events) } });
    else if (position !== this.#progress.position) await this.#save({ position });
  }

  /** The id is random, so that not even a store that has lost writes can give it to other events. */
  #plan(events: PushEvent[]): Delivery {
    this.#payload = this.#fit(events);
    return { id: `msg_${randomBytes(16).toString('hex')}`, count: this.#payload.events.length, failures: 0 };
  }

  /** The payload of a delivery that an earlier run has recorded. It keeps all its events, even if summaries have grown. */
  async #restore(batch: Batch, { count }: Delivery): Promise<Payload> {
    const events = await this.#read(batch, count);
    const payload = this.#fit(events);
    return payload.events.length === count ? payload : this.#fit(events.map(withoutMail));
  }

  /** Takes one step: records the next delivery, or attempts the recorded one. False if the subscription has ended. */
  async #deliverFrom(batch: Batch): Promise<boolean> {
    const { services, signal } = this;
    const { delivery } = batch;
    if (!delivery) {
      const { include, destination } = this.#definition;
      const planned = this.#plan(await this.#read(batch, include ? MAX_SUMMARIES[destination.kind] : batch.length));
      await this.#save({ batch: { ...batch, delivery: planned }, isStalled: undefined });
      return true;
    }
    const waitMs = (delivery.retryAt ?? 0) - Date.now();
    if (waitMs > 0) await sleep(Math.min(waitMs, MAX_RETRY_AFTER), undefined, { signal, ref: false });
    const isPlannedElsewhere = this.#payload === undefined;
    this.#payload ??= await this.#restore(batch, delivery);
    // The subscription may have been deleted or taken over meanwhile.
    if (waitMs > 0 || isPlannedElsewhere) await this.journal.save({});
    if (await isRevoked(services, this.#definition)) return false;
    await this.#stopIfExpired();
    signal.throwIfAborted();
    const result = await services.deliverer.deliver(this.#definition.destination, delivery.id, this.#payload, signal);
    signal.throwIfAborted();
    if (result.outcome === 'delivered') await this.#noteDelivered(batch, delivery);
    if (result.outcome === 'failed') {
      const [failures, at] = [delivery.failures + 1, Date.now()];
      const retryAt = at + retryDelay(failures, result.retryAfterMs);
      const lastError = { at, code: 'delivery_failed', detail: result.reason };
      await this.#save({ batch: { ...batch, delivery: { ...delivery, failures, retryAt } }, lastError });
    }
    return result.outcome !== 'gone';
  }

  #noteDelivered(batch: Batch, { count }: Delivery): Promise<void> {
    const delivered = batch.delivered + count;
    this.#payload = undefined;
    const left = delivered < batch.length ? { ...batch, delivered, delivery: undefined } : undefined;
    return this.#save({ batch: left, deliveredAt: Date.now(), isStalled: undefined });
  }

  async #read(batch: Batch, count: number): Promise<PushEvent[]> {
    const events = undelivered(batch).slice(0, count);
    return this.context && this.#definition.include ? withSummaries(this.context, events) : events;
  }
}
