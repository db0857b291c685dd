import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Account } from '../../accounts/accounts.js';
import { formatRecord, parseRecord } from '../../cluster/nodes.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { HOUR, SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { hashOfToken } from '../../store/sealer.js';

// docs/formats.md describes this format.
interface Try {
  /** A hash of the key and the whole request. */
  request: string;
  /** The node that is making the change. Missing once that is over, with or without a result. */
  node?: string;
  /** Tells this try's claim from any other. */
  id?: string;
  /** The result, as JSON. It may hold addresses. */
  sealed?: string;
}

export interface KeyedRequest {
  account: Account;
  key: string;
  /** All that the request says, or a hash of that. It may first have to read the rest of the body. */
  meaning(): Promise<unknown>;
}

/** Call just before the last bytes go to the server. Until then, a change must be one that a cut undoes. */
export type Commit = () => Promise<void>;

const LIFETIME = 24 * HOUR;
const RECHECK = 50;
const MAX_WRITE_ATTEMPTS = 1200;
// After these, the server may have made the change all the same.
export const IN_DOUBT = ['upstream_closed', 'upstream_timeout', 'upstream_protocol_error', 'internal_error'] as const;

/** Waits for the first try, and goes on behind it. Until it is written, a retry is told that the outcome is unknown. */
async function insistOn(write: () => Promise<unknown>, triesLeft = MAX_WRITE_ATTEMPTS): Promise<void> {
  await write().catch(() => triesLeft > 1 && setTimeout(insistOn, SECOND / 4, write, triesLeft - 1).unref());
}

/**
 * Makes a change take effect once for each key. A try claims the key only as it commits. So one that was cut, hangs on
 * a dead link or finds the server away stands in no other's way.
 */
export class ChangesOnce {
  constructor(private readonly tools: Pick<Gateway, 'store' | 'nodes' | 'sealer'>) {}

  /** `noteSoFar` keeps the answer that a retry is to get if this node dies in the rest of the work. */
  async run<Result>(
    { account, key, meaning }: KeyedRequest,
    change: (commit: Commit, noteSoFar: (result: Result) => Promise<void>) => Promise<Result>,
  ): Promise<{ result: Result; isReplayed: boolean }> {
    const { store, nodes, sealer } = this.tools;
    const secret = JSON.stringify([account.id, key]);
    // Most servers take a user's name in any case.
    const entry = `once:${hashOfToken(JSON.stringify([account.id.toLowerCase(), key]))}`;
    let request = '';
    const identify = async () => {
      request = sha256Text(JSON.stringify([key, await meaning()]));
    };
    async function replay(resultOf: Promise<string>) {
      const text = sealer.open(await resultOf, secret)?.text;
      if (text === undefined) throw outcomeUnknown();
      return { result: JSON.parse(text), isReplayed: true };
    }
    if ((await store.get(entry)) !== undefined) {
      await identify();
      return replay(this.#sealedResultOf(entry, request, account));
    }

    await nodes.keepLease();
    let claim = 'none' as 'none' | 'unsure' | 'won' | 'lost';
    let claimed = '';
    async function commit(): Promise<void> {
      await identify();
      // The directory may take it, and its answer be lost.
      [claim, claimed] = ['unsure', formatRecord({ request, node: nodes.id, id: randomUUID() })];
      const isWon = await store.swap(entry, undefined, claimed, LIFETIME);
      claim = isWon ? 'won' : 'lost';
      if (!isWon) throw new GatewayError('conflict', 'Another try with this Idempotency-Key came first.');
    }
    const close = (sealed?: string, node?: string) =>
      store.put(entry, formatRecord({ request, node, sealed }), LIFETIME);
    // It lets the claim expire at once, unless that is another try's by now.
    const withdraw = () => store.swap(entry, claimed, claimed, 1).then(() => sleep(2));
    const seal = (result: Result) => sealer.seal(JSON.stringify(result), secret);
    try {
      const result = await change(commit, (soFar) => close(seal(soFar), nodes.id).catch(() => {}));
      await insistOn(() => close(seal(result)));
      return { result, isReplayed: false };
    } catch (error) {
      if (claim === 'lost') return replay(this.#sealedResultOf(entry, request, account));
      if (claim !== 'none') await insistOn(claim === 'won' && hasCode(error, ...IN_DOUBT) ? close : withdraw);
      throw error;
    }
  }

  async #sealedResultOf(entry: string, request: string, { limits }: Account): Promise<string> {
    const { store, nodes } = this.tools;
    const deadline = Date.now() + limits.commandTimeout;
    for (let isAbandoned = false; ; await sleep(RECHECK)) {
      const stored = await store.get(entry);
      if (stored === undefined) {
        throw new GatewayError('upstream_busy', 'The first try with this key has just failed. Send it again.', {
          retryAfterSeconds: 1,
        });
      }
      const first = parseRecord<Try>(stored);
      if (first.request !== request) {
        throw new GatewayError('key_reused', 'This Idempotency-Key was used for another request.');
      }
      if (first.node === undefined || isAbandoned) return first.sealed ?? Promise.reject(outcomeUnknown());
      isAbandoned = Date.now() > deadline || !(await nodes.find(first.node));
    }
  }
}

function outcomeUnknown(): GatewayError {
  const message = 'The first try with this key was cut off at its very end, and may have taken effect.';
  return new GatewayError('outcome_unknown', `${message} Nothing was done now.`);
}
