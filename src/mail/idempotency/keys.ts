import { setTimeout as sleep } from 'node:timers/promises';
import type { RequestContext } from '../../accounts/request-context.js';
import type { Nodes } from '../../cluster/nodes.js';
import type { Background } from '../../common/background.js';
import { asGatewayError, GatewayError, hasCode, isInDoubt, PartialChange } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { withJitter } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import type { Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';
import { readInboxId } from './inbox-id.js';
import { KeyBudget } from './key-budget.js';
import { KeyRecord, type Outcome } from './key-record.js';

export interface KeyOptions {
  /** Making the change twice does no harm, so a retry after any failure runs it again. */
  isRepeatable?: boolean;
  /** For a result that is itself a credential: its record opens only with this too. */
  extraSecret?: string;
}

export interface KeyedRequest extends KeyOptions {
  context: RequestContext;
  key: string;
  /** Identifies the request, for comparison with a retry. It may first have to read the rest of the body. */
  fingerprint(): Promise<unknown>;
}

/** Claims the key. Call just before the last bytes go to the server: until then, a cut must undo the change. */
export type Commit = () => Promise<void>;

/** A write uses either `commit` or, in its `RequestContext`, `guardChange`. */
export interface Attempt<Result> {
  commit: Commit;
  guardChange: NonNullable<RequestContext['guardChange']>;
  /** Stores the answer that a retry gets if this node dies during the rest of the work. */
  saveProvisional(result: Result): Promise<void>;
}

export interface Keyed<Result> {
  outcome: { result: Result } | { error: GatewayError };
  isReplayed: boolean;
}

interface Services {
  store: KeyValueStore;
  sealer: Sealer;
  nodes: Nodes;
  background: Background;
}

const POLL_MS = 50;
const MAX_WRITE_ATTEMPTS = 1200;
// A write that checks the mail before it commits gets these if a concurrent attempt has just made the change.
const AFTER_OTHER_ATTEMPT = [
  'mailbox_exists',
  'mailbox_not_found',
  'message_not_found',
  'not_found',
  'upload_not_found',
  'uidvalidity_changed',
  'precondition_failed',
  'method_not_allowed',
  'not_allowed',
  'too_many_requests',
] as const;

function outcomeUnknown(why: string, first?: GatewayError): GatewayError {
  const { updated, uids } = first?.facts ?? {};
  const message = `The first attempt with this key ${why}, and may have taken effect. Nothing was done now.`;
  return new GatewayError('outcome_unknown', message, { updated, uids });
}

/**
 * Makes a write take effect once for each Idempotency-Key. An attempt claims the key only when it commits, so one that
 * was cut off, hangs on a dead link or finds the server down blocks no retry.
 */
export class IdempotencyKeys {
  constructor(private readonly services: Services) {}

  async run<Result>(keyed: KeyedRequest, write: (attempt: Attempt<Result>) => Promise<Result>): Promise<Keyed<Result>> {
    const { store, sealer, nodes, background } = this.services;
    const { context } = keyed;
    // A token must not get an answer that was stored for a caller with a wider scope.
    const key = context.tokenId === undefined ? keyed.key : `token ${context.tokenId}\n${keyed.key}`;
    const inboxId = () => readInboxId(context, background);
    const record = new KeyRecord(store, sealer, context.account, key, inboxId, keyed.extraSecret);
    const hashRequest = async () => sha256Text(JSON.stringify([key, await keyed.fingerprint()]));
    const replay = async () => {
      const outcome = await this.#awaitOutcome(record, await hashRequest(), context.limits.commandTimeout);
      return { outcome: outcome as Keyed<Result>['outcome'], isReplayed: true };
    };
    if (await record.read()) return replay();

    const budget = new KeyBudget(store, sealer, context);
    const save = async (outcome: Outcome) => {
      const isKept = (await budget.admits(outcome).catch(background.reporter('count-key'))) ?? true;
      await this.#persist(() => record.save(request, isKept ? outcome : undefined));
    };
    await Promise.all([budget.check(), record.identifyInbox()]);
    await nodes.keepLease();
    // `pending`: the store may have taken the claim, and its answer been lost.
    let claim = 'none' as 'none' | 'pending' | 'won' | 'lost';
    let [request, hasChanged] = ['', false];
    async function commit(): Promise<void> {
      if (claim === 'none') {
        request = await hashRequest();
        claim = 'pending';
        claim = (await record.claim(request, nodes.id)) ? 'won' : 'lost';
      }
      if (claim !== 'won') throw new GatewayError('conflict', 'Another attempt with this Idempotency-Key came first.');
    }
    const attempt: Attempt<Result> = {
      commit,
      async guardChange(change) {
        await commit();
        const result = await change();
        hasChanged = true;
        return result;
      },
      saveProvisional: (result) => record.save(request, { result }, nodes.id).catch(background.reporter('save-key')),
    };

    try {
      const result = await write(attempt);
      // A write that found nothing to change has not committed yet.
      await commit();
      await save({ result });
      return { outcome: { result }, isReplayed: false };
    } catch (thrown) {
      const error = asGatewayError(thrown);
      const mayHaveLost = claim === 'none' && hasCode(thrown, ...AFTER_OTHER_ATTEMPT);
      if (claim === 'lost' || (mayHaveLost && (await record.read()))) return replay();
      const { updated, uids } = error.facts;
      const isPartial = hasChanged || error instanceof PartialChange || updated !== undefined || uids !== undefined;
      const staysClaimed = claim === 'won' && !keyed.isRepeatable && (isPartial || isInDoubt(error));
      if (staysClaimed) await save({ error });
      else if (claim !== 'none') await this.#persist(() => record.withdraw());
      throw thrown;
    }
  }

  /** Awaits one write. If that fails, retries in the background for five minutes. */
  async #persist(write: () => Promise<void>, attemptsLeft = MAX_WRITE_ATTEMPTS): Promise<void> {
    await write().catch((error) => {
      this.services.background.report('save-key', error);
      if (attemptsLeft > 1) setTimeout(() => this.#persist(write, attemptsLeft - 1), withJitter(SECOND / 3)).unref();
    });
  }

  /** Waits while the first attempt runs. */
  async #awaitOutcome(record: KeyRecord, request: string, timeoutMs: number): Promise<Outcome> {
    const deadline = Date.now() + timeoutMs;
    for (let isAbandoned = false; ; await sleep(withJitter(POLL_MS))) {
      const first = await record.read();
      if (!first) {
        const message = 'The first attempt with this key has just failed. Send the request again.';
        throw new GatewayError('upstream_busy', message, { retryAfterSeconds: 1 });
      }
      if (first.request !== request) {
        throw new GatewayError('key_reused', 'This Idempotency-Key was used for another request.');
      }
      const isLate = Date.now() > deadline;
      if (first.node !== undefined && !isAbandoned && !isLate) {
        isAbandoned = !(await this.services.nodes.find(first.node));
        continue;
      }
      const outcome = record.open(first);
      if (!outcome) throw outcomeUnknown(first.node && !isAbandoned ? 'is still running' : 'left no answer');
      if ('error' in outcome && isInDoubt(outcome.error)) throw outcomeUnknown('was cut off', outcome.error);
      // Repeating a 503 would invite retries, though this key will never do the rest.
      if ('error' in outcome && hasCode(outcome.error, 'upstream_busy'))
        throw outcomeUnknown('was stopped partway by a busy server', outcome.error);
      return outcome;
    }
  }
}
