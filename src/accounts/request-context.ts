import type { CancelSignal } from '../common/cancel-signal.js';
import type { Limits } from '../config/settings.js';
import type { Progress } from '../imap/responses/progress.js';
import type { Account } from './account.js';
import type { MemoryScope } from './memory-scope.js';
import type { Scope } from './scope.js';

/** One request's use of an account. To vary it, spread it into a new one. */
export interface RequestContext {
  readonly account: Account;
  /** What the request's token allows. Undefined allows everything. */
  readonly scope?: Scope;
  /** That token's id. Its uploads and idempotency keys are its own. */
  readonly tokenId?: string;
  readonly limits: Limits;
  /** Work that holds more than a few KiB reserves it here. It is released when the answer has been sent. */
  readonly memory: MemoryScope;
  /** The client's IP address. */
  readonly client?: string;
  /** Fires when the client disconnects. Without one, the work runs to its end. */
  readonly signal?: CancelSignal;
  /** Receives the server's INPROGRESS reports (RFC 9585). */
  readonly onProgress?: (progress: Progress) => void;
  /** Wraps each change on the server. An Idempotency-Key is claimed here. */
  readonly guardChange?: <Result>(change: () => Promise<Result>) => Promise<Result>;
}

/** Makes a change, inside the request's `guardChange` if it has one. */
export const guarded = <Result>({ guardChange }: RequestContext, change: () => Promise<Result>): Promise<Result> =>
  guardChange ? guardChange(change) : change();
