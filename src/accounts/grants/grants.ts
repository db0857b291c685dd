import { Credentials } from '../../auth/credentials.js';
import { OAuthClient, type OAuthTokens } from '../../auth/oauth-client.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { HOUR, MINUTE, SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { createToken, type Sealer } from '../../store/sealer.js';
import type { Upstreams } from '../../upstream/upstreams.js';
import { GrantRecord } from './grant-record.js';
import { accessTokenOf, Refresher, type RefresherDependencies, type UsableGrant } from './refresher.js';

const MAX_NEW_GRANTS_AN_HOUR = 100;
// A session extends its grant at every request, and this saves nearly all of those writes.
const KEEP_SLACK = 10 * MINUTE;
const MAX_UNUSED_IN_MEMORY = HOUR;

interface Dependencies extends RefresherDependencies {
  sealer: Sealer;
  upstreams: Upstreams;
  limits: Limits;
}

/** The same refresh token always leads to the same grant, so posting it again never sends it to the provider again. */
export const grantKeyOf = (upstream: string, refreshToken: string): string =>
  sha256Text(JSON.stringify(['grant', upstream, refreshToken]));

/**
 * The OAuth2 grants that this node uses. Credentials hold only a grant's key, which a refresh leaves as it is, so pools
 * and watchers never notice one.
 */
export class Grants {
  /** The least recently used first. */
  readonly #byKey = new Map<string, Refresher>();
  readonly #sweeper = setInterval(() => this.#forgetUnused(), MINUTE).unref();

  constructor(private readonly dependencies: Dependencies) {}

  /** Makes the grant for a refresh token that a client has given, unless it exists. */
  async adopt(credentials: Credentials, refreshToken: string): Promise<void> {
    const refresher = this.#refresherOf(credentials.revealSecret());
    if (!refresher.record.known) refresher.record.remember({ generation: 0, refreshToken, keptUntil: 0 });
    await refresher.current(this.#clientOf(credentials));
  }

  /** Makes a grant from the result of the code flow, and returns its key. */
  async create(tokens: OAuthTokens, refreshToken: string): Promise<string> {
    const key = createToken();
    const { record } = this.#refresherOf(key);
    record.remember({ generation: 1, refreshToken, access: accessTokenOf(tokens, Date.now()), keptUntil: 0 });
    await record.update();
    return key;
  }

  /** Call when the mail server has accepted a grant for an account. It is then kept as long as a new session. */
  async accept(credentials: Credentials, foldedId: string): Promise<void> {
    const { store, sealer, limits } = this.dependencies;
    const { record } = this.#refresherOf(credentials.revealSecret());
    if (!(record.known ?? (await record.update()))?.keptUntil) {
      const { count, resetsIn } = await store.increment(`grants:${sealer.fingerprint(foldedId)}`, HOUR);
      if (count > MAX_NEW_GRANTS_AN_HOUR) {
        const message = `An account may bring ${MAX_NEW_GRANTS_AN_HOUR} new OAuth2 grants in an hour.`;
        throw new GatewayError('too_many_requests', message, { retryAfterSeconds: Math.ceil(resetsIn / SECOND) });
      }
    }
    await this.keepUntil(credentials, Date.now() + limits.sessionIdleTimeout);
  }

  async keepUntil(credentials: Credentials, time: number): Promise<void> {
    if (credentials.mechanism !== 'grant') return;
    const { record } = this.#refresherOf(credentials.revealSecret());
    if ((record.known?.keptUntil ?? 0) >= time) return;
    await record.update((state) => (state.keptUntil >= time ? state : { ...state, keptUntil: time + KEEP_SLACK }));
  }

  /** Seals a grant under the newest secret, if it is under an older one. */
  async reseal(credentials: Credentials): Promise<void> {
    const { store, sealer } = this.dependencies;
    if (credentials.mechanism === 'grant') await new GrantRecord(store, sealer, credentials.revealSecret()).update();
  }

  /** Runs `logIn` with what a mail server takes. A grant's access token is replaced once if the server refuses it. */
  async logInWith<Result>(
    credentials: Credentials,
    logIn: (sendable: Credentials) => Promise<Result>,
  ): Promise<Result> {
    if (credentials.mechanism !== 'grant') return logIn(credentials);
    const { user, upstream } = credentials;
    const [refresher, client] = [this.#refresherOf(credentials.revealSecret()), this.#clientOf(credentials)];
    const attempt = ({ access }: UsableGrant) =>
      logIn(new Credentials('OAUTHBEARER', user, access.token, '', upstream));
    try {
      const first = await refresher.current(client);
      return await attempt(first).catch(async (error) => {
        const second = hasCode(error, 'login_failed', 'token_refused') && (await refresher.replace(first, client));
        if (!second) throw error;
        return attempt(second);
      });
    } finally {
      credentials.isRejected = refresher.record.known?.refusal !== undefined;
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    await Promise.all([...this.#byKey.values()].map((refresher) => refresher.close()));
  }

  #clientOf({ upstream }: Credentials): OAuthClient {
    const { oauth } = this.dependencies.upstreams.named(upstream);
    if (oauth) return new OAuthClient(oauth);
    throw new GatewayError('upstream_refused', 'This login needs an OAuth2 client, and its upstream has none set.');
  }

  #refresherOf(key: string): Refresher {
    const { dependencies } = this;
    const refresher =
      this.#byKey.get(key) ??
      new Refresher(new GrantRecord(dependencies.store, dependencies.sealer, key), dependencies);
    refresher.usedAt = Date.now();
    if (!this.#byKey.delete(key)) this.#forgetUnused();
    this.#byKey.set(key, refresher);
    return refresher;
  }

  #forgetUnused(): void {
    const usedBefore = Date.now() - MAX_UNUSED_IN_MEMORY;
    for (const [key, { usedAt, isBusy }] of this.#byKey) {
      if (usedAt > usedBefore && this.#byKey.size <= this.dependencies.limits.maxSessions) return;
      if (!isBusy) this.#byKey.delete(key);
    }
  }
}
