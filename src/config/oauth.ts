import { isLoopback, withoutBrackets } from '../common/addresses.js';
import type { Provider } from './providers.js';
import { ConfigError, type Schema, type SettingsOf } from './schema.js';
import { type Kind, kind, parseUrl, refuse, text } from './values.js';

const secureUrl = kind('URL', (value) => {
  const url = parseUrl(value, ['https', 'http'], 'https://login.example.com/oauth');
  if (url.username || url.password || url.hash) refuse('a URL without a user, a password or a fragment');
  const isSafe = url.protocol === 'https:' || isLoopback(withoutBrackets(url.hostname));
  return isSafe ? url : refuse('an https:// URL, unless its host is a loopback address');
});

const parseScopes = (value: string) => [...new Set(value.split(/[\s,]+/).filter(Boolean))];
const scopeList: Kind<string[]> = {
  placeholder: 'SCOPE,…',
  parse: parseScopes,
  parseAll: (values) => parseScopes(values.join()),
};

/** An upstream's OAuth2 client. */
export const OAUTH = {
  oauthClientId: { kind: text('ID'), about: "the gateway's client id at the OAuth2 provider; it turns OAuth2 on" },
  oauthClientSecret: { kind: text('SECRET'), about: "that client's secret; a public client has none" },
  oauthTokenUrl: { kind: secureUrl, about: "the provider's token endpoint" },
  oauthAuthorizeUrl: { kind: secureUrl, about: "the provider's authorization endpoint, for signing in by browser" },
  oauthScope: { kind: scopeList, preset: '', about: 'the scopes to ask for' },
  oauthRedirectUrl: { kind: secureUrl, about: "the public URL of /oauth/callback; default: from the request's host" },
} as const satisfies Schema;

export interface OAuthSettings {
  clientId: string;
  clientSecret: string | undefined;
  tokenUrl: URL;
  authorizeUrl: URL | undefined;
  redirectUrl: URL | undefined;
  scopes: string[];
  /** The scope to name in a refresh, if the provider needs one. */
  refreshScope: string | undefined;
}

const IDENTITY_SCOPES = ['openid', 'email', 'profile'];

/** Undefined if the upstream has no client. */
export function oauthSettingsOf(
  name: string,
  settings: SettingsOf<typeof OAUTH>,
  provider: Provider | undefined,
): OAuthSettings | undefined {
  const { oauthClientId: clientId, oauthClientSecret: clientSecret, oauthTokenUrl: tokenUrl } = settings;
  const { oauthAuthorizeUrl: authorizeUrl, oauthRedirectUrl: redirectUrl, oauthScope: scopes } = settings;
  if (!clientId) {
    // A provider presets the URLs, whether or not OAuth2 is wanted.
    const isWanted = clientSecret || (!provider?.oauth && (tokenUrl || authorizeUrl));
    if (isWanted) throw new ConfigError(`The upstream ${name} has OAuth2 settings, but no --oauth-client-id.`);
    return undefined;
  }
  if (!tokenUrl) throw new ConfigError(`The upstream ${name} has --oauth-client-id, but no --oauth-token-url.`);
  const mailScopes = scopes.filter((scope) => !IDENTITY_SCOPES.includes(scope));
  const refreshScope = provider?.oauth?.needsScopeInRefresh ? mailScopes.join(' ') : undefined;
  return { clientId, clientSecret, tokenUrl, authorizeUrl, redirectUrl, scopes, refreshScope };
}
