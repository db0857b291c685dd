import { SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Sealer } from '../store/sealer.js';
import type { Count, KeyValueStore } from '../store/store.js';
import type { AuditLog, SendOutcome, SendWay } from './audit-log.js';
import type { Identity } from './identity.js';

/** The sending of one message. */
export interface SendAttempt {
  /** Throws if the account has reached its limit. It counts nothing, and only saves an upload. */
  check(): Promise<void>;
  /** Counts the message, or throws. Call before the server can accept it. */
  count(): Promise<void>;
  /** Logs the outcome, unless the limit has refused the message. */
  end(outcome: Exclude<SendOutcome, 'limited'>): void;
}

/** Limits the messages that each account sends, across all nodes, and logs each of them. */
export class SendLimiter {
  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly limits: Limits,
    private readonly audit: AuditLog,
  ) {}

  begin({ user, foldedId }: Identity, address: string | undefined, via: SendWay): SendAttempt {
    const { store, limits } = this;
    const key = `sends:${this.sealer.fingerprint(foldedId)}`;
    let hasEnded = false;
    const end = (outcome: SendOutcome) => {
      if (!hasEnded) this.audit.send({ user, address, via }, outcome);
      hasEnded = true;
    };
    const refuseOver = (max: number, { count, resetsIn }: Count) => {
      if (count <= max) return;
      end('limited');
      const what = 'This account has sent too many messages, and this one was not sent';
      throw limitError('too_many_requests', what, limits, 'maxSends', Math.max(1, Math.ceil(resetsIn / SECOND)));
    };
    return {
      async check() {
        if (limits.maxSends > 0) refuseOver(limits.maxSends - 1, await store.count(key));
      },
      async count() {
        if (limits.maxSends > 0) refuseOver(limits.maxSends, await store.increment(key, limits.sendWindow));
      },
      end,
    };
  }
}
