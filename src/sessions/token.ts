import type { Account } from '../accounts/account.js';
import type { Scope } from '../accounts/scope.js';
import { GatewayError } from '../common/errors.js';
import { Listeners } from '../common/listeners.js';
import { DAY } from '../common/units.js';
import { createToken, looksLikeToken } from '../store/sealer.js';

// It tells a scoped token from a session's, and lets secret scanners find one.
const PREFIX = 'lmt_';

export const createScopedToken = (): string => PREFIX + createToken();

export const isScopedToken = (text: string): boolean =>
  text.startsWith(PREFIX) && looksLikeToken(text.slice(PREFIX.length));

export const tokenEnded = () =>
  new GatewayError(
    'not_logged_in',
    'The token is unknown, has expired or was revoked, or the mail server has refused its password.',
  );

export const closedToTokens = () =>
  new GatewayError('not_allowed', 'This is closed to tokens from POST /tokens. It needs a session or the password.');

/** What one node holds for a scoped token that is in use. */
export class Token {
  usedAt = Date.now();
  readonly #ended = new Listeners<GatewayError>();
  #holders = 0;
  #isEnded = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly id: string,
    readonly scope: Scope,
    readonly expiresAt: number,
    readonly account: Account,
    private readonly onEnd: () => void,
  ) {
    this.#awaitExpiry();
  }

  get isEnded(): boolean {
    return this.#isEnded;
  }

  get isHeld(): boolean {
    return this.#holders > 0;
  }

  /** Keeps the token on this node while a stream or a wait runs. `onEnd` is called if it ends meanwhile. */
  hold(onEnd: (reason: GatewayError) => void): () => void {
    const unsubscribe = this.#ended.add(onEnd);
    this.#holders++;
    return () => {
      unsubscribe();
      this.#holders--;
      this.usedAt = Date.now();
    };
  }

  end(reason = tokenEnded()): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    clearTimeout(this.#timer);
    this.#ended.emit(reason);
    this.onEnd();
  }

  // A day at a time, as Node's timers fire at once beyond 24 days.
  #awaitExpiry(): void {
    const check = () => (Date.now() >= this.expiresAt ? this.end() : this.#awaitExpiry());
    this.#timer = setTimeout(check, Math.max(1, Math.min(DAY, this.expiresAt - Date.now()))).unref();
  }
}
