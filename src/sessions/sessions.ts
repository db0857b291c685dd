import type { Account } from '../accounts/account.js';
import type { Accounts } from '../accounts/accounts.js';
import type { SessionLimiter } from '../accounts/session-limiter.js';
import type { Credentials } from '../auth/credentials.js';
import type { Background } from '../common/background.js';
import { GatewayError } from '../common/errors.js';
import { Groups } from '../common/groups.js';
import { SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { createToken, looksLikeToken } from '../store/sealer.js';
import { Session, type SessionLogin } from './session.js';
import { SessionCredentials } from './session-credentials.js';
import { type ListedSession, type SessionRecords, sessionKey } from './session-records.js';
import { closedToTokens, isScopedToken } from './token.js';

const MAX_RENEWAL_INTERVAL = 30 * SECOND;
const MAX_SWEEP_INTERVAL = 5 * SECOND;
// A session that was used more recently may be about to get a stream.
const MIN_IDLE_TO_UNLOAD = 5 * SECOND;

export const sessionEnded = () =>
  new GatewayError('session_ended', 'The session is unknown, has expired or was logged out. Log in again.');

/** The sessions that this node serves. The store decides whether one with credentials still exists. */
export class Sessions {
  readonly #local = new Map<string, Session>();
  readonly #byAccount = new Groups<Session>();
  readonly #renewalInterval: number;
  readonly #sweeper: NodeJS.Timeout;

  constructor(
    readonly records: SessionRecords,
    private readonly accounts: Accounts,
    private readonly sessionLimiter: SessionLimiter,
    private readonly limits: Limits,
    private readonly background: Background,
  ) {
    this.#renewalInterval = Math.min(MAX_RENEWAL_INTERVAL, limits.sessionIdleTimeout / 4);
    const sweepInterval = Math.min(MAX_SWEEP_INTERVAL, this.#renewalInterval, limits.loginTimeout / 4);
    this.#sweeper = setInterval(() => this.#sweep(), sweepInterval).unref();
    sessionLimiter.onFull(() => this.#unloadAny());
    records.store.onTaken((key) => this.#drop(this.#local.get(key)));
    records.store.onReplaced((key) => {
      const session = this.#local.get(key);
      if (session) background.run('reload-session', this.#reload(session));
    });
  }

  /** A session that has yet to log in. */
  begin(address: string): { session: Session; token: string } {
    const token = createToken();
    return { session: this.#add(sessionKey(token), address), token };
  }

  /** A session for credentials that the server has accepted. Returns its token. */
  async beginLoggedIn(credentials: Credentials): Promise<string> {
    const { foldedId } = this.accounts.identify(credentials);
    const session = this.#add(sessionKey(createToken()));
    return this.logIn(session, credentials, foldedId).catch((error) => {
      this.#drop(session);
      throw error;
    });
  }

  /** Gives the session a new token, so that a token known before the login is useless (session fixation). */
  async logIn(session: Session, credentials: Credentials | undefined, foldedId: string): Promise<string> {
    const token = createToken();
    const key = sessionKey(token);
    const oldKey = session.key;
    const release = session.hold();
    let stored: string | undefined;
    try {
      this.#join(session, foldedId);
      stored = credentials && (await this.records.save(token, credentials));
      if (stored) await this.#enlist(session, key);
    } finally {
      release();
    }
    // Another login under the old token may have won meanwhile, and the session is then that user's.
    if (session.isEnded || session.key !== oldKey) {
      await this.records.store.take(key);
      throw sessionEnded();
    }
    this.#local.delete(oldKey);
    this.#local.set(key, session);
    session.key = key;
    session.markLoggedIn(credentials && stored ? this.#loginOf(token, credentials, stored) : undefined);
    return token;
  }

  /** A session that this node knows, without asking the store. */
  findLocal(token: string): Session | undefined {
    const session = this.#local.get(sessionKey(token));
    if (!session?.hasExpired) return session;
    this.#drop(session);
    return undefined;
  }

  async find(token: string): Promise<Session> {
    // Tunnels, SOAP and CONNECT all come through here.
    if (isScopedToken(token)) throw closedToTokens();
    if (!looksLikeToken(token)) throw sessionEnded();
    const known = this.findLocal(token);
    // Before the store is asked, so that the session is not evicted as idle meanwhile.
    known?.markUsed();
    const session = known ? await this.#confirm(known) : await this.#load(token);
    if (!session || session.isEnded) throw sessionEnded();
    session.markUsed();
    return session;
  }

  /** Call when the server has refused a login with the session's credentials. Returns the error for the client. */
  async afterRefusal(session: Session, refusal: GatewayError): Promise<GatewayError> {
    const { account } = session;
    if (account && !account.isRefused) {
      const message = "The session's credentials were renewed while this request ran. Send it again.";
      return new GatewayError('upstream_busy', message, { retryAfterSeconds: 1 });
    }
    if (account?.credentials.mechanism === 'grant')
      return new GatewayError('token_refused', `${refusal.message} PATCH /session takes a new refresh token.`);
    if (account?.credentials.mechanism !== 'password') {
      const message = 'The mail server has refused the access token. Give the session a new one with PATCH /session.';
      return new GatewayError('token_refused', message);
    }
    // Trying the password again could get the account locked.
    await this.end(session);
    return sessionEnded();
  }

  /** Logs out, on every node. */
  async end(session: Session): Promise<void> {
    this.#drop(session);
    const { records } = this;
    if (session.account) await records.store.take(session.key);
    if (session.account && records.store.isShared)
      await records.delist(session.account.foldedId, session.key).catch(this.background.reporter('list-session'));
    for (const resource of session.resources) await resource.afterLogout();
  }

  /** The stored sessions of this exact spelling of the user, on every node, the oldest first. */
  async listOf(account: Account): Promise<ListedSession[]> {
    const own = (await this.#storedOf(account)).filter(({ isOwn }) => isOwn);
    return own.sort((a, b) => (a.createdAt ?? 0) - (b.createdAt ?? 0));
  }

  /** A session whose record does not say whose it is ends too: it may be the stolen one. */
  async endAllOf(account: Account): Promise<void> {
    const end = async ({ key }: ListedSession) => {
      const local = this.#local.get(key);
      if (local) return this.end(local);
      await this.records.store.take(key);
      await this.records.delist(account.foldedId, key);
    };
    await Promise.all((await this.#storedOf(account)).filter(({ isOwn }) => isOwn !== false).map(end));
  }

  /** An account's sessions that no request or stream holds, the least recently used first. */
  idleOf(foldedId: string): Session[] {
    return [...this.#byAccount.of(foldedId)].filter(({ isHeld }) => !isHeld).sort((a, b) => a.usedAt - b.usedAt);
  }

  /** Closes this node's connections. The sessions stay in the store. */
  close(reason: GatewayError): void {
    clearInterval(this.#sweeper);
    for (const session of this.#local.values()) this.#drop(session, reason);
  }

  #storedOf({ foldedId, credentials }: Account): Promise<ListedSession[]> {
    const localKeys = [...this.#byAccount.of(foldedId)].map(({ key }) => key);
    return this.records.list(foldedId, credentials, localKeys);
  }

  #add(key: string, pendingAddress?: string): Session {
    const session = new Session(key, this.sessionLimiter.take(pendingAddress), this.limits);
    this.#local.set(key, session);
    return session;
  }

  /** Counts a session against its account's share. The least recently used idle one makes room. */
  #join(session: Session, foldedId: string): void {
    if (session.isEnded || session.foldedId === foldedId) return;
    if (this.#byAccount.of(foldedId).size >= this.limits.maxAccountSessions) {
      const [idlest] = this.idleOf(foldedId);
      const what = "All of this account's sessions are in use";
      if (!idlest) throw limitError('too_many_requests', what, this.limits, 'maxAccountSessions', 5);
      // A shared store keeps the session, and any node loads it again at its next use.
      if (this.records.store.isShared && idlest.account) this.#drop(idlest);
      else this.background.run('end-session', this.end(idlest));
    }
    if (session.foldedId !== undefined) this.#byAccount.delete(session.foldedId, session);
    session.foldedId = foldedId;
    this.#byAccount.add(foldedId, session);
  }

  #unloadAny(): void {
    if (!this.records.store.isShared) return;
    const usedBefore = Date.now() - MIN_IDLE_TO_UNLOAD;
    for (const session of this.#local.values()) {
      if (this.#canUnload(session, usedBefore)) return void this.#drop(session);
    }
  }

  /** Bounds an account's sessions in a shared store. A store of this node alone holds only those that are loaded. */
  async #enlist(session: Session, key = session.key): Promise<void> {
    if (!this.records.store.isShared || session.foldedId === undefined) return;
    session.listedAt = Date.now();
    await this.records.enlist(session.foldedId, key, this.limits.maxStoredSessions);
  }

  #loginOf(token: string, current: Credentials, stored: string): SessionLogin {
    const credentials = new SessionCredentials(this.records, token, current, stored);
    return { credentials, ...this.accounts.open(credentials) };
  }

  #keepGrant({ account }: Session): void {
    if (account?.credentials.mechanism !== 'grant') return;
    const until = Date.now() + this.limits.sessionIdleTimeout;
    this.background.run('keep-grant', this.accounts.keepUntil(account.credentials, until));
  }

  /** Picks up a logout, or renewed credentials, from another node. */
  async #reload(session: Session): Promise<void> {
    session.renewedAt = Date.now();
    this.#keepGrant(session);
    if (session.credentials && !(await session.credentials.reload())) this.#drop(session);
    else if (session.account && session.renewedAt - session.listedAt >= this.#renewalInterval)
      this.background.run('list-session', this.#enlist(session));
  }

  /** While the store is unreachable, the sessions that this node knows go on. */
  async #confirm(session: Session): Promise<Session> {
    await this.#reload(session).catch(this.background.reporter('reload-session'));
    return session;
  }

  async #load(token: string): Promise<Session | undefined> {
    const key = sessionKey(token);
    const stored = await this.records.renew(key);
    const credentials = await this.records.open(stored, token);
    if (!stored || !credentials || !this.accounts.canServe(credentials)) return undefined;
    // Another request may have loaded it meanwhile.
    const loaded = this.findLocal(token);
    if (loaded) return loaded;
    const session = this.#add(key);
    try {
      this.#join(session, this.accounts.identify(credentials).foldedId);
    } catch (error) {
      this.#drop(session);
      throw error;
    }
    session.markLoggedIn(this.#loginOf(token, credentials, stored));
    this.#keepGrant(session);
    this.background.run('list-session', this.#enlist(session));
    return session;
  }

  #drop(session: Session | undefined, reason = sessionEnded()): void {
    if (!session) return;
    this.#local.delete(session.key);
    if (session.foldedId !== undefined) this.#byAccount.delete(session.foldedId, session);
    session.end(reason);
  }

  #sweep(): void {
    const now = Date.now();
    for (const session of this.#local.values()) {
      const wasUsed = session.isHeld || session.usedAt > session.renewedAt + this.#renewalInterval / 2;
      if (session.hasExpired || this.#canUnload(session, now - this.limits.connectionIdleTimeout)) this.#drop(session);
      // An open tunnel or stream does not touch the store, so its session's record is renewed here.
      else if (wasUsed && now - session.renewedAt >= this.#renewalInterval)
        this.background.run('reload-session', this.#reload(session));
    }
  }

  #canUnload(session: Session, usedBefore: number): boolean {
    const hasNoSocket = !session.resources.some(({ isActive }) => isActive);
    const isOnlyCached = this.records.store.isShared && session.account && hasNoSocket;
    return Boolean(isOnlyCached) && !session.isHeld && session.usedAt <= usedBefore;
  }
}
