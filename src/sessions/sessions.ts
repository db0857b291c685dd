import type { Accounts } from '../accounts/accounts.js';
import type { SessionLimiter } from '../accounts/session-limiter.js';
import type { Credentials } from '../auth/credentials.js';
import { GatewayError } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import type { Limits } from '../config/settings.js';
import { createToken, looksLikeToken } from '../store/sealer.js';
import { Session } from './session.js';
import { type SessionRecords, sessionKey } from './session-records.js';

const MAX_RENEWAL_INTERVAL = 30 * SECOND;
const MAX_SWEEP_INTERVAL = 5 * SECOND;

export const sessionEnded = () =>
  new GatewayError('session_ended', 'The session is unknown, has expired or was logged out. Log in again.');

/** The sessions that this node serves. The directory decides whether one with credentials still exists. */
export class Sessions {
  readonly #local = new Map<string, Session>();
  readonly #renewalGap: number;
  readonly #sweeper: NodeJS.Timeout;

  constructor(
    readonly records: SessionRecords,
    private readonly accounts: Accounts,
    private readonly sessionLimiter: SessionLimiter,
    private readonly limits: Limits,
  ) {
    this.#renewalGap = Math.min(MAX_RENEWAL_INTERVAL, limits.sessionIdleTimeout / 4);
    const sweepGap = Math.min(MAX_SWEEP_INTERVAL, this.#renewalGap, limits.loginTimeout / 4);
    this.#sweeper = setInterval(() => this.#sweep(), sweepGap).unref();
    records.store.onTaken((key) => this.#drop(this.#local.get(key)));
  }

  get local(): Iterable<Session> {
    return this.#local.values();
  }

  /** A session that has yet to log in. */
  begin(address: string): { session: Session; token: string } {
    const token = createToken();
    return { session: this.#add(sessionKey(token), address), token };
  }

  /** A session for credentials that the server has accepted. Gives its token. */
  async beginLoggedIn(credentials: Credentials): Promise<string> {
    const session = this.#add(sessionKey(createToken()));
    return this.logIn(session, credentials).catch((error) => {
      this.#drop(session);
      throw error;
    });
  }

  /** Gives the session a new token, so that one known before the login is worth nothing. */
  async logIn(session: Session, credentials: Credentials | undefined): Promise<string> {
    const token = createToken();
    const key = sessionKey(token);
    const oldKey = session.key;
    const stored = credentials && (await this.records.save(token, credentials));
    // Another login under the old token may have won meanwhile, and the session is then that user's.
    if (session.isEnded || session.key !== oldKey) {
      await this.records.store.take(key);
      throw sessionEnded();
    }
    this.#local.delete(oldKey);
    this.#local.set(key, session);
    session.key = key;
    session.stored = stored;
    session.markLoggedIn(credentials && this.accounts.retain(credentials));
    return token;
  }

  /** A session that this node knows, without asking the directory. */
  findLocal(token: string): Session | undefined {
    const session = this.#local.get(sessionKey(token));
    if (!session?.hasExpired) return session;
    this.#drop(session);
    return undefined;
  }

  async find(token: string): Promise<Session> {
    if (!looksLikeToken(token)) throw sessionEnded();
    const known = this.findLocal(token);
    const session = known ? await this.#confirm(known, token) : await this.#adopt(token);
    if (!session || session.isEnded) throw sessionEnded();
    session.markUsed();
    return session;
  }

  /** Puts a fresh token or password in place of the old. Open connections go on, and other nodes see it at next use. */
  async renewCredentials(session: Session, token: string, credentials: Credentials): Promise<void> {
    this.#take(session, await this.records.save(token, credentials, true), credentials);
  }

  /** Call when the server no longer takes the session's credentials. Gives what to tell the client. */
  async afterRefusal(session: Session): Promise<GatewayError> {
    if (session.account?.credentials.mechanism !== 'password') {
      const message = 'The mail server has refused the access token. PATCH /session takes a fresh one.';
      return new GatewayError('token_refused', message);
    }
    // Trying it again could get the account locked.
    await this.end(session);
    return sessionEnded();
  }

  /** Logs out, on every node. */
  async end(session: Session): Promise<void> {
    this.#drop(session);
    if (session.account) await this.records.store.take(session.key);
    await session.ownership?.retire();
  }

  /** Closes this node's connections. The sessions stay in the directory. */
  close(reason: GatewayError): void {
    clearInterval(this.#sweeper);
    for (const session of this.#local.values()) this.#drop(session, reason);
  }

  #add(key: string, pendingAddress?: string): Session {
    const session = new Session(key, this.sessionLimiter.take(pendingAddress), this.limits);
    this.#local.set(key, session);
    return session;
  }

  /** With its token, it also takes up credentials that another node has renewed. */
  async #confirm(session: Session, token?: string): Promise<Session> {
    if (!session.account) return session;
    session.renewedAt = Date.now();
    const known = session.stored;
    // While the directory is away, the sessions that this node knows go on.
    const stored = await this.records.renew(session.key).catch(() => known);
    if (stored === undefined) this.#drop(session);
    else if (token && stored !== known) this.#take(session, stored, await this.records.open(stored, token));
    return session;
  }

  async #adopt(token: string): Promise<Session | undefined> {
    const stored = await this.records.renew(sessionKey(token));
    const credentials = await this.records.open(stored, token);
    if (!credentials || !this.accounts.canServe(credentials)) return undefined;
    const session = this.findLocal(token) ?? this.#add(sessionKey(token));
    this.#take(session, stored, credentials);
    return session;
  }

  #take(session: Session, stored: string | undefined, credentials: Credentials | undefined): void {
    if (!credentials || session.isEnded) return;
    session.stored = stored;
    session.markLoggedIn(this.accounts.retain(credentials));
  }

  #drop(session: Session | undefined, reason = sessionEnded()): void {
    if (!session) return;
    this.#local.delete(session.key);
    session.end(reason);
  }

  #sweep(): void {
    const now = Date.now();
    for (const session of this.#local.values()) {
      const wasUsed = session.isHeld || session.usedAt > session.renewedAt + this.#renewalGap / 2;
      if (session.hasExpired || this.#canForget(session, now)) this.#drop(session);
      // An open tunnel asks the directory nothing, so its use is reported here. A failure is tried again later.
      else if (wasUsed && now - session.renewedAt >= this.#renewalGap) this.#confirm(session).catch(() => {});
    }
  }

  #canForget(session: Session, now: number): boolean {
    const hasNoSocket = [...session.tunnels.values()].every((slot) => !slot.isInUse && !slot.tunnel?.isOpen);
    const isOnlyCached = this.records.store.isShared && session.account && hasNoSocket;
    return Boolean(isOnlyCached) && !session.isHeld && now - session.usedAt >= this.limits.connectionIdleTimeout;
  }
}
