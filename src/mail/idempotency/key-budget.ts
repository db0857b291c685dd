import type { RequestContext } from '../../accounts/request-context.js';
import { KiB, SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';
import { KEY_LIFETIME, type Outcome, storedSizeOf } from './key-record.js';

const ALWAYS_KEPT = 4 * KiB;

/** Bounds what one account's keys add to the store in a day. New keys are refused, since no old one may be forgotten. */
export class KeyBudget {
  readonly #counter: string;

  constructor(
    private readonly store: KeyValueStore,
    sealer: Sealer,
    private readonly context: RequestContext,
  ) {
    this.#counter = `keys:${sealer.fingerprint(context.account.foldedId)}`;
  }

  async check(): Promise<void> {
    const { limits } = this.context;
    const { count, resetsIn } = await this.store.count(this.#counter);
    if (count < limits.maxKeyBytes) return;
    const what = 'This account has used too many idempotency keys in a day. Nothing was done';
    throw limitError('too_many_requests', what, limits, 'maxKeyBytes', Math.max(1, Math.ceil(resetsIn / SECOND)));
  }

  /** Counts a record. False if its outcome is large and does not fit, and the key must be stored without it. */
  async admits(outcome: Outcome): Promise<boolean> {
    const size = storedSizeOf(outcome);
    const { count } = await this.store.increment(this.#counter, KEY_LIFETIME, size);
    return size <= ALWAYS_KEPT || count <= this.context.limits.maxKeyBytes;
  }
}
