import type { Credentials } from '../auth/credentials.js';
import { hasCode } from '../common/errors.js';
import { MINUTE } from '../common/units.js';
import type { Upstreams } from '../upstream/upstreams.js';
import { Account } from './account.js';
import { type CredentialSource, fixedSource } from './credential-source.js';
import type { LoginThrottle } from './login-throttle.js';
import type { ConnectionPool, LoginInfo } from './pool.js';
import type { Pools } from './pools.js';
import type { SessionLimiter } from './session-limiter.js';

// How long Basic credentials that the server accepted are trusted without another login.
const BASIC_TRUST = 5 * MINUTE;

/** Checks credentials with the mail server, and makes accounts for them. */
export class Accounts {
  constructor(
    private readonly upstreams: Upstreams,
    private readonly pools: Pools,
    private readonly sessionLimiter: SessionLimiter,
    private readonly throttle: LoginThrottle,
  ) {}

  /** False for stored credentials whose upstream has been removed from the settings. */
  canServe({ upstream }: Credentials): boolean {
    return this.upstreams.find(upstream) !== undefined;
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

  /** Has the server check credentials that a client has just given. */
  async logIn(credentials: Credentials, address: string): Promise<LoginInfo> {
    return (await this.#verify(credentials, address, 0)).loginInfo;
  }

  /** For credentials that come with every request. */
  async logInBasic(credentials: Credentials, address: string): Promise<Account> {
    await this.#verify(credentials, address, BASIC_TRUST);
    return this.#accountFor(fixedSource(credentials));
  }

  #accountFor(source: CredentialSource): Account {
    return new Account(this.upstreams.named(source.current.upstream), source, this.pools);
  }

  // The throttle runs even before a trusted pool is looked up. Otherwise a throttled client could go on guessing.
  async #verify(credentials: Credentials, address: string, trustedFor: number): Promise<ConnectionPool> {
    const attempt = await this.throttle.begin(address, credentials.user);
    let failed = false;
    try {
      const known = this.pools.find(credentials);
      if (known && Date.now() - known.verifiedAt < trustedFor) return known;
      const permit = this.sessionLimiter.take(address);
      try {
        const pool = this.pools.get(credentials, address);
        await pool.verify();
        return pool;
      } finally {
        permit.release();
      }
    } catch (error) {
      // A 429 counts too: the right password would have found its trusted pool, so the 429 reveals a wrong guess.
      failed = hasCode(error, 'login_failed') || (trustedFor > 0 && hasCode(error, 'too_many_requests'));
      throw error;
    } finally {
      await attempt.end(failed);
    }
  }
}
