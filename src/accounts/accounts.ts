import type { Credentials } from '../auth/credentials.js';
import type { LoginAttempt, LoginOutcome } from '../auth/login-attempt.js';
import type { Background } from '../common/background.js';
import { hasCode } from '../common/errors.js';
import { MINUTE } from '../common/units.js';
import { NotConnected, UnexplainedLoginRefusal } from '../upstream/refusals.js';
import type { Upstreams } from '../upstream/upstreams.js';
import { Account } from './account.js';
import type { Actor, AuditLog, LoginWay } from './audit-log.js';
import { type CredentialSource, fixedSource } from './credential-source.js';
import type { Grants } from './grants/grants.js';
import { type Identity, identityOf } from './identity.js';
import type { LoginThrottle } from './login-throttle.js';
import type { ConnectionPool, LoginInfo } from './pool.js';
import type { Pools } from './pools.js';
import type { Permit, SessionLimiter } from './session-limiter.js';

// How long Basic credentials that the server accepted are trusted without another login.
const BASIC_TRUST = 5 * MINUTE;

/** Checks credentials with the mail server, and makes accounts for them. */
export class Accounts {
  constructor(
    private readonly upstreams: Upstreams,
    private readonly pools: Pools,
    private readonly sessionLimiter: SessionLimiter,
    private readonly throttle: LoginThrottle,
    private readonly audit: AuditLog,
    private readonly background: Background,
    private readonly grants: Grants,
  ) {}

  /** False for stored credentials whose upstream has been removed from the settings. */
  canServe({ upstream }: Credentials): boolean {
    return this.upstreams.find(upstream) !== undefined;
  }

  identify(credentials: Credentials): Identity {
    return identityOf(this.upstreams.named(credentials.upstream), credentials);
  }

  /** A session's account. Its connections log out after `close`, unless another session has the same credentials. */
  open(source: CredentialSource): { account: Account; close(): void } {
    let release = this.pools.retain(source.current);
    const unsubscribe = source.onChange(() => {
      const releaseOld = release;
      release = this.pools.retain(source.current);
      releaseOld();
    });
    const close = () => {
      unsubscribe();
      release();
    };
    return { account: this.#accountFor(source), close };
  }

  /** Has the server check credentials that a client has just given. A `refreshToken` starts their grant. */
  async logIn(credentials: Credentials, address: string, refreshToken?: string): Promise<LoginInfo> {
    const pool = await this.#verify(credentials, address, 'session', refreshToken);
    if (credentials.mechanism === 'grant') await this.grants.accept(credentials, this.identify(credentials).foldedId);
    return pool.loginInfo;
  }

  /** Keeps the OAuth2 grant of these credentials, if they have one, at least until this wall-clock time. */
  keepUntil(credentials: Credentials, time: number): Promise<void> {
    return this.grants.keepUntil(credentials, time);
  }

  /** Seals the OAuth2 grant of these credentials, if they have one, under the newest secret. */
  resealGrant(credentials: Credentials): Promise<void> {
    return this.grants.reseal(credentials);
  }

  /** For credentials that come with every request. */
  async logInBasic(credentials: Credentials, address: string): Promise<Account> {
    await this.#verify(credentials, address, 'basic');
    return this.#accountFor(fixedSource(credentials));
  }

  /** For a login that the client makes itself, inside a tunnel. Throws if the throttle refuses it. */
  async beginLogin(user: string, address: string, via: LoginWay, upstreamName?: string): Promise<LoginAttempt> {
    const upstream = this.upstreams.find(upstreamName ?? '') ?? this.upstreams.forUser(user);
    if (upstream && via === 'imap-tunnel') this.pools.checkNotPaused(upstream, { user, actAs: '' });
    const actor = { user, address, via };
    const attempt = await this.#admit(actor);
    const end = (outcome: LoginOutcome) => {
      this.audit.login(actor, outcome);
      return attempt.end(outcome === 'failed');
    };
    const abandon = (credentials: Credentials) =>
      this.background.run('check-login', this.#verdictOn(credentials, address).then(end));
    return { end, abandon };
  }

  #accountFor(source: CredentialSource): Account {
    return new Account(this.upstreams.named(source.current.upstream), source, this.pools);
  }

  async #admit(actor: Actor<LoginWay>): ReturnType<LoginThrottle['begin']> {
    try {
      return await this.throttle.begin(actor.address ?? '', actor.user);
    } catch (error) {
      this.audit.login(actor, hasCode(error, 'too_many_failed_logins') ? 'throttled' : 'inconclusive');
      throw error;
    }
  }

  /**
   * The client may have inferred the verdict from the delay, or may only have tired of a slow server. So the server is
   * asked again, and the login counts as failed unless it is accepted, or the server gives verdicts to nobody.
   */
  async #verdictOn(credentials: Credentials, address: string): Promise<LoginOutcome> {
    try {
      (await this.pools.connect(credentials, address)).close();
      return 'inconclusive';
    } catch (error) {
      return hasCode(error, 'upstream_timeout', 'upstream_unreachable', 'upstream_busy') ? 'inconclusive' : 'failed';
    }
  }

  async #isWrongGuess(error: unknown, credentials: Credentials, address: string): Promise<boolean> {
    if (!(error instanceof NotConnected))
      return hasCode(error, 'login_failed') || error instanceof UnexplainedLoginRefusal;
    // Exchange may answer so to a wrong password too, so only the first password that meets it goes uncounted.
    return this.throttle.isFurtherGuess(address, credentials.user, this.pools.keyOf(credentials));
  }

  // The throttle runs even before a trusted pool is looked up. Otherwise a throttled client could go on guessing.
  async #verify(
    credentials: Credentials,
    address: string,
    via: 'session' | 'basic',
    refreshToken?: string,
  ): Promise<ConnectionPool> {
    // The answer is the same for every password, so it is no guess.
    this.pools.checkNotPaused(this.upstreams.named(credentials.upstream), credentials);
    const actor = { user: credentials.user, address, via };
    const attempt = await this.#admit(actor);
    const isTrusted = ({ verifiedAt }: ConnectionPool) => via === 'basic' && Date.now() - verifiedAt < BASIC_TRUST;
    const known = this.pools.find(credentials);
    if (known && isTrusted(known)) {
      await attempt.end(false);
      return known;
    }
    // If another password is trusted, it would have been let in at once. Any error then reveals a wrong guess.
    const revealsGuess = this.pools.ofSameUser(credentials).some(isTrusted);
    let outcome: LoginOutcome = 'accepted';
    let permit: Permit | undefined;
    try {
      permit = this.sessionLimiter.take(address);
      if (refreshToken !== undefined) await this.grants.adopt(credentials, refreshToken);
      const pool = this.pools.get(credentials, address);
      await pool.verify();
      return pool;
    } catch (error) {
      outcome = revealsGuess || (await this.#isWrongGuess(error, credentials, address)) ? 'failed' : 'inconclusive';
      throw error;
    } finally {
      permit?.release();
      this.audit.login(actor, outcome);
      await attempt.end(outcome === 'failed');
    }
  }
}
