import type { Accounts } from '../accounts/accounts.js';
import type { Grants } from '../accounts/grants/grants.js';
import type { SessionLimiter } from '../accounts/session-limiter.js';
import { Credentials } from '../auth/credentials.js';
import { type CodeFlow, OAuthClient } from '../auth/oauth-client.js';
import { GatewayError, hasCode, invalidRequest } from '../common/errors.js';
import { MINUTE } from '../common/units.js';
import { formatRecord, parseRecord } from '../store/records.js';
import { createToken, type Sealer } from '../store/sealer.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Upstreams } from '../upstream/upstreams.js';

export const SIGN_IN_LIFETIME = 15 * MINUTE;
const MAX_QUOTE_LENGTH = 300;

// docs/formats.md describes this format.
export interface PendingSignIn extends CodeFlow {
  upstream: string;
  user?: string;
  expiresAt: number;
}

/** The provider's answer (RFC 6749 §4.1.2, RFC 9207). */
export interface Callback {
  code?: string;
  error?: string;
  error_description?: string;
  iss?: string;
}

interface Dependencies {
  upstreams: Upstreams;
  sealer: Sealer;
  grants: Grants;
  accounts: Accounts;
  sessionLimiter: SessionLimiter;
}

/** Without an ID token, only the person can say what their user name is. */
export const needsUser = ({ oauth }: Upstream): boolean => !oauth?.scopes.includes('openid');

const sealingKey = (state: string) => `sign-in ${state}`;

function clientOf({ name, oauth }: Upstream) {
  if (!oauth?.authorizeUrl) throw new GatewayError('not_found', `The upstream ${name} has no OAuth2 sign-in.`);
  return { client: new OAuthClient(oauth), endpoint: oauth.authorizeUrl, redirectUrl: oauth.redirectUrl };
}

function refusalIn({ error, error_description: description }: Callback): GatewayError {
  if (error === undefined) return invalidRequest('The OAuth2 provider sent neither a code nor an error.');
  const why = [error, description].filter(Boolean).join(': ').slice(0, MAX_QUOTE_LENGTH);
  return new GatewayError('not_allowed', `The sign-in was cancelled or refused at the provider (${why}).`);
}

/** The authorization code flow. The browser carries its state, sealed, so any node can finish it and nothing is stored. */
export class OAuthSignIn {
  constructor(private readonly dependencies: Dependencies) {}

  /** Returns the provider's URL, and the value of the cookie that ties the flow to this browser. */
  begin(asked: { upstream?: string; user?: string }, callbackUrl: string): { url: string; cookie: string } {
    const { user } = asked;
    const upstream = this.#choose(asked.upstream, user);
    const { client, endpoint, redirectUrl } = clientOf(upstream);
    if (user === undefined && needsUser(upstream))
      throw invalidRequest(
        'This provider does not name its user. Enter your user name first, or add ?user= to the URL.',
      );
    const pending: PendingSignIn = {
      state: createToken(),
      verifier: createToken(),
      redirectUri: redirectUrl?.href ?? callbackUrl,
      upstream: upstream.name,
      user,
      expiresAt: Date.now() + SIGN_IN_LIFETIME,
    };
    const cookie = this.dependencies.sealer.seal(formatRecord(pending), sealingKey(pending.state));
    return { url: client.authorizationUrl(endpoint, pending, user), cookie };
  }

  /** The cookie opens only with the state of its own flow (RFC 9700 §4.7.1). */
  resume(cookie: string | undefined, state: string | undefined): PendingSignIn {
    const opened = cookie && state ? this.dependencies.sealer.open(cookie, sealingKey(state)) : undefined;
    const pending = opened && parseRecord<PendingSignIn>(opened.text);
    if (pending && pending.expiresAt > Date.now()) return pending;
    throw invalidRequest('This sign-in has expired, is finished, or began in another browser or tab. Start again.');
  }

  /** Returns credentials that the mail server has accepted. */
  async finish(pending: PendingSignIn, callback: Callback, address: string): Promise<Credentials> {
    const { upstreams, sessionLimiter, grants, accounts } = this.dependencies;
    const upstream = upstreams.named(pending.upstream);
    const { client } = clientOf(upstream);
    this.#checkIssuer(callback.iss, upstream);
    if (!callback.code || callback.error !== undefined) throw refusalIn(callback);
    const permit = sessionLimiter.take(address);
    const tokens = await client.redeem(callback.code, pending).finally(() => permit.release());
    if (!tokens.refreshToken) {
      const message = 'The OAuth2 provider gave no refresh token. The operator must ask it for offline access.';
      throw new GatewayError('upstream_refused', message);
    }
    const key = await grants.create(tokens, tokens.refreshToken);
    let refusal = invalidRequest('The OAuth2 provider did not name the user. Enter your user name, and start again.');
    // The person may have chosen another account at the provider, so the hint comes last.
    for (const user of new Set([...tokens.names, ...(pending.user ? [pending.user] : [])])) {
      const credentials = new Credentials('grant', user, key, '', upstream.name);
      try {
        await accounts.logIn(credentials, address);
        return credentials;
      } catch (error) {
        if (!hasCode(error, 'login_failed')) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  #choose(name: string | undefined, user: string | undefined): Upstream {
    const { upstreams } = this.dependencies;
    if (name !== undefined) return upstreams.named(name);
    const offering = upstreams.all.filter(({ oauth }) => oauth?.authorizeUrl);
    if (offering.length === 0) throw new GatewayError('not_found', 'This gateway has no OAuth2 sign-in.');
    const chosen = offering.length === 1 ? offering[0] : user && upstreams.forUser(user);
    if (chosen) return chosen;
    throw invalidRequest(`Choose with ?upstream= among ${offering.map((each) => each.name).join(', ')}.`);
  }

  /** All upstreams share the callback, and one provider must not be sent another's code (RFC 9700 §4.4). */
  #checkIssuer(issuer: string | undefined, own: Upstream): void {
    if (issuer === undefined || !URL.canParse(issuer)) return;
    const { origin } = new URL(issuer);
    const isAt = ({ oauth }: Upstream) => [oauth?.authorizeUrl?.origin, oauth?.tokenUrl.origin].includes(origin);
    if (!isAt(own) && this.dependencies.upstreams.all.some(isAt))
      throw invalidRequest('This answer is from another provider than the one at which the sign-in began.');
  }
}
