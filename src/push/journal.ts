import { setTimeout as sleep } from 'node:timers/promises';
import { asGatewayError, hasCode } from '../common/errors.js';
import { backOff } from '../common/sleeper.js';
import { SECOND } from '../common/units.js';
import type { Revision, StoredSubscription } from './records.js';
import type { PushServices } from './services.js';
import type { Progress } from './subscription.js';

export function errorOf(thrown: unknown): Progress['lastError'] {
  const { code, message } = asGatewayError(thrown);
  return { at: Date.now(), code, detail: message };
}

/** Another node or a request has changed or removed the record, so the work must start again from what is stored. */
export class Superseded extends Error {}

/** A sender's view of its record. Every write is a compare-and-swap, so two senders cannot both advance it. */
export class Journal {
  constructor(
    private readonly services: Pick<PushServices, 'records' | 'background'>,
    public current: StoredSubscription,
    private readonly signal: AbortSignal,
  ) {}

  /** Waits out an outage of the store. With an empty revision, it only confirms that the record is still this one. */
  async save(revision: Revision): Promise<void> {
    const { records, background } = this.services;
    const next = records.revise(this.current, revision);
    for (let failures = 0; ; failures++) {
      this.signal.throwIfAborted();
      try {
        if ((await records.swap(this.current, next)) || (await this.#settle(next))) break;
      } catch (error) {
        if (!hasCode(error, 'directory_unavailable')) throw error;
        background.report('save-subscription', error);
      }
      await sleep(backOff(failures, 2 * SECOND), undefined, { signal: this.signal, ref: false });
    }
    this.current = next;
  }

  /** Records why the mailboxes cannot be read, once for each stall. */
  async noteStall(error: unknown): Promise<void> {
    const { progress } = this.current;
    if (!progress.isStalled) await this.save({ progress: { ...progress, isStalled: true, lastError: errorOf(error) } });
  }

  /** After a swap that failed: true if `next` is stored nevertheless. */
  async #settle(next: StoredSubscription): Promise<boolean> {
    const { records } = this.services;
    const stored = await records.read(next.id);
    // An earlier attempt was carried out, and its answer was lost.
    if (stored?.text === next.text) return true;
    // Redis has lost its last writes. Continuing from its older record would repeat events under new ids.
    const isBehind = stored?.sealedDefinition === this.current.sealedDefinition && stored.serial < this.current.serial;
    if (!isBehind) throw new Superseded();
    return records.swap(stored, next);
  }
}
