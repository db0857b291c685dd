import type { Accounts } from '../accounts/accounts.js';
import type { AuditLog } from '../accounts/audit-log.js';
import { fixedSource } from '../accounts/credential-source.js';
import { guarded, type RequestContext } from '../accounts/request-context.js';
import type { Locks } from '../cluster/locks.js';
import type { Background } from '../common/background.js';
import { GatewayError } from '../common/errors.js';
import { MINUTE, SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import { queueLimitsOf } from '../config/queue-limits.js';
import type { Limits } from '../config/settings.js';
import { hashOfToken } from '../store/sealer.js';
import { createScopedToken, Token, tokenEnded } from './token.js';
import { type OpenedToken, type TokenInfo, type TokenRecords, tokenExists, tokenKey } from './token-records.js';

const SWEEP_INTERVAL = 5 * SECOND;
const MIN_IDLE_TO_UNLOAD = MINUTE;

interface Services {
  accounts: Accounts;
  locks: Locks;
  audit: AuditLog;
  background: Background;
}

const noSuchToken = () => new GatewayError('not_found', 'This account has no token with this id.');

/** Scoped tokens. The store decides whether one exists, and is asked on every request. */
export class Tokens {
  /** By their keys in the store. */
  readonly #loaded = new Map<string, Token>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL).unref();

  constructor(
    readonly records: TokenRecords,
    private readonly services: Services,
    private readonly limits: Limits,
  ) {
    records.store.onTaken((key) => this.#loaded.get(key)?.end());
  }

  issue(context: RequestContext, wanted: Omit<TokenInfo, 'id' | 'createdAt'>): Promise<TokenInfo & { token: string }> {
    const [{ account, client }, { accounts, locks, audit }, { limits, records }] = [context, this.services, this];
    const queue = queueLimitsOf('Other tokens of this account are still being made', limits, { retryAfterSeconds: 1 });
    return locks.run(JSON.stringify(['tokens', account.foldedId]), { queue }, async () => {
      if ((await records.prune(account)) >= limits.maxTokens)
        throw limitError('too_many_requests', "Revoke some of this account's tokens first", limits, 'maxTokens');
      const token = createScopedToken();
      const info = { ...wanted, id: hashOfToken(token), createdAt: Date.now() };
      await accounts.keepUntil(account.credentials, info.expiresAt);
      await guarded(context, () => records.save(token, account, account.credentials, info));
      audit.token({ user: account.user, address: client, via: 'tokens' }, 'created', info.id);
      return { ...info, token };
    });
  }

  /** On every node. Its streams, waits and tickets end with it. */
  async revoke(context: RequestContext, id: string): Promise<void> {
    const { account, client } = context;
    if (!(await this.records.belongsTo(account, id))) throw noSuchToken();
    await guarded(context, () => this.records.remove(id));
    this.#loaded.get(tokenKey(id))?.end();
    this.services.audit.token({ user: account.user, address: client, via: 'tokens' }, 'revoked', id);
  }

  /** Undefined unless the token works. While the store is unreachable it throws, since a revocation could be missed. */
  async find(given: string): Promise<Token | undefined> {
    const [id, { records }] = [hashOfToken(given), this];
    const known = this.#loaded.get(tokenKey(id));
    if (known) known.usedAt = Date.now();
    if (known && !(await tokenExists(records.store, id))) known.end();
    const token = known ?? this.#load(await records.open(given));
    return token && !token.isEnded && token.expiresAt > Date.now() ? token : undefined;
  }

  /** The error for the client, when the server has refused a login with the token's credentials. */
  refusalOf({ account }: Token): GatewayError {
    if (account.credentials.mechanism === 'password') return tokenEnded();
    const message =
      "The mail server or its provider has refused this token's OAuth2 login. Log in, and make a new token.";
    return new GatewayError('token_refused', message);
  }

  close(reason: GatewayError): void {
    clearInterval(this.#sweeper);
    for (const token of this.#loaded.values()) token.end(reason);
  }

  #load(opened: OpenedToken | undefined): Token | undefined {
    const { accounts } = this.services;
    if (!opened || !accounts.canServe(opened.credentials)) return undefined;
    const { id, scope, expiresAt, credentials } = opened;
    // Another request may have loaded it meanwhile.
    const loaded = this.#loaded.get(tokenKey(id));
    if (loaded) return loaded;
    this.#makeRoom();
    // An account asks for a newer password only after the server has refused this one.
    const refresh = async () => (credentials.mechanism === 'password' ? this.#endRefused(token) : undefined);
    const { account, close } = accounts.open({ ...fixedSource(credentials), refresh });
    const token: Token = new Token(id, scope, expiresAt, account, () => {
      this.#loaded.delete(tokenKey(id));
      close();
    });
    this.#loaded.set(tokenKey(id), token);
    return token;
  }

  /** Trying the password again could get the account locked. */
  async #endRefused(token: Token): Promise<void> {
    const { audit, background } = this.services;
    const wasStored = await this.records.remove(token.id).catch(background.reporter('end-token'));
    token.end();
    if (wasStored) audit.token({ user: token.account.user, address: undefined, via: 'tokens' }, 'refused', token.id);
  }

  #makeRoom(): void {
    if (this.#loaded.size < this.limits.maxSessions) return;
    for (const token of this.#loaded.values()) if (this.#isIdle(token, SWEEP_INTERVAL)) return void token.end();
    throw limitError('too_many_sessions', 'This node is full', this.limits, 'maxSessions', 5);
  }

  #isIdle({ isHeld, usedAt }: Token, duration: number): boolean {
    return !isHeld && Date.now() - usedAt >= duration;
  }

  #sweep(): void {
    const confirm = async (token: Token) => (await tokenExists(this.records.store, token.id)) || token.end();
    for (const token of this.#loaded.values()) {
      // An open stream makes no request, and its node may have missed the notification of a revocation.
      if (token.isHeld) this.services.background.run('check-token', confirm(token));
      else if (this.#isIdle(token, Math.max(MIN_IDLE_TO_UNLOAD, this.limits.connectionIdleTimeout))) token.end();
    }
  }
}
