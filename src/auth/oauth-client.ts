import type { TokenEndpointRequestOptions, TokenEndpointResponse } from 'oauth4webapi';
import { GatewayError } from '../common/errors.js';
import { sha256Text } from '../common/sha256.js';
import { HOUR, KiB, SECOND } from '../common/units.js';
import type { OAuthSettings } from '../config/oauth.js';

export const TOKEN_REQUEST_TIMEOUT = 20 * SECOND;
const MAX_ANSWER_BYTES = 128 * KiB;
// RFC 6749 §5.1 makes `expires_in` optional. A token that ends sooner is replaced when the mail server refuses it.
const DEFAULT_LIFETIME = HOUR;
const MAX_LIFETIME = 24 * HOUR;
// RFC 6749 §5.2. Microsoft sends the second when a policy wants the user to sign in again.
const FINAL_ERRORS = ['invalid_grant', 'interaction_required'];

export interface OAuthTokens {
  accessToken: string;
  /** In milliseconds. */
  lifetime: number;
  refreshToken: string | undefined;
  /** What the ID token calls the user. These are only names to try: the IMAP login is the proof. */
  names: string[];
}

/** What both halves of one authorization code flow must agree on. */
export interface CodeFlow {
  state: string;
  verifier: string;
  redirectUri: string;
}

type Library = typeof import('oauth4webapi');

/** Also true of a name or token that is safe in OAuth's SASL messages, whose fields end at control characters. */
export const isPlainText = (value: unknown): value is string => typeof value === 'string' && /^\P{Cc}+$/u.test(value);

/**
 * The signature and the issuer are not checked. The token comes straight from the token endpoint (OpenID Connect Core
 * §3.1.3.7), and Microsoft's issuer differs for each tenant.
 */
export function namesInIdToken(idToken: unknown): string[] {
  try {
    const claims = JSON.parse(Buffer.from(String(idToken).split('.')[1] ?? '', 'base64url').toString());
    const names = [claims.email, claims.preferred_username].filter(isPlainText);
    return [...new Set(names.filter((name) => name.length <= 1024))];
  } catch {
    return [];
  }
}

const unavailable = (why: string, retryAfterSeconds = 1) =>
  new GatewayError('upstream_unreachable', `The OAuth2 token endpoint ${why}.`, { retryAfterSeconds });

/** The fields of a JSON object, or none. */
async function readFields(response: Response): Promise<Record<string, unknown>> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) throw unavailable(`sent more than ${MAX_ANSWER_BYTES / KiB} KiB`);
    chunks.push(chunk);
  }
  try {
    return Object(JSON.parse(Buffer.concat(chunks).toString()));
  } catch {
    return {};
  }
}

// The provider's description is left out, as it may quote the token, and these messages are logged.
function failureOf({ status, headers }: Response, error: unknown): GatewayError {
  const code = typeof error === 'string' && /^[a-z_]{1,40}$/i.test(error) ? error.toLowerCase() : undefined;
  if (!code || status >= 500 || status === 429 || code === 'temporarily_unavailable') {
    const seconds = Number(/^\d{1,9}$/.exec(headers.get('retry-after') ?? '')?.[0] ?? 1);
    return unavailable(`answered with status ${status}`, seconds);
  }
  if (FINAL_ERRORS.includes(code))
    return new GatewayError('login_failed', `The OAuth2 provider refused the grant (${code}). Sign in again.`);
  const advice = 'The operator should check the oauth settings.';
  return new GatewayError('upstream_refused', `The OAuth2 provider refused the gateway (${code}). ${advice}`);
}

function networkFailureOf(error: unknown): GatewayError {
  if (error instanceof GatewayError) return error;
  const { name, cause } = error as { name?: string; cause?: { code?: string } };
  if (name === 'TimeoutError') return unavailable(`did not answer in ${TOKEN_REQUEST_TIMEOUT / SECOND} s`);
  return unavailable(`cannot be reached${cause?.code ? ` (${cause.code})` : ''}`);
}

/** The gateway as a client of one OAuth2 provider. Only `login_failed` is a final error. */
export class OAuthClient {
  readonly #server: { issuer: string; token_endpoint: string };
  readonly #client: { client_id: string };

  constructor(private readonly settings: OAuthSettings) {
    this.#server = { issuer: settings.tokenUrl.origin, token_endpoint: settings.tokenUrl.href };
    this.#client = { client_id: settings.clientId };
  }

  /** RFC 6749 §4.1.1, with PKCE (RFC 7636 §4.3). */
  authorizationUrl(endpoint: URL, { state, verifier, redirectUri }: CodeFlow, user: string | undefined): string {
    const { clientId, scopes } = this.settings;
    const url = new URL(endpoint);
    const parameters = {
      response_type: 'code',
      client_id: clientId,
      redirect_uri: redirectUri,
      scope: scopes.join(' '),
      state,
      code_challenge: sha256Text(verifier),
      code_challenge_method: 'S256',
      login_hint: user,
      // OpenID Connect Core §11: without this, a provider may ignore offline_access.
      prompt: url.searchParams.get('prompt') ?? (scopes.includes('offline_access') ? 'consent' : undefined),
    };
    for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
    return url.href;
  }

  /** RFC 6749 §4.1.3. The caller has checked the state. */
  redeem(code: string, { verifier, redirectUri }: CodeFlow): Promise<OAuthTokens> {
    return this.#request('authorization_code', { code, redirect_uri: redirectUri, code_verifier: verifier });
  }

  /** RFC 6749 §6. */
  refresh(refreshToken: string): Promise<OAuthTokens> {
    const { refreshScope: scope } = this.settings;
    return this.#request('refresh_token', { refresh_token: refreshToken, ...(scope && { scope }) });
  }

  async #request(grantType: string, parameters: Record<string, string>): Promise<OAuthTokens> {
    const oauth = await import('oauth4webapi');
    const { clientSecret, tokenUrl } = this.settings;
    const options: TokenEndpointRequestOptions = {
      signal: AbortSignal.timeout(TOKEN_REQUEST_TIMEOUT),
      // The settings allow http:// only on loopback.
      [oauth.allowInsecureRequests]: tokenUrl.protocol === 'http:',
    };
    const authentication = clientSecret ? oauth.ClientSecretPost(clientSecret) : oauth.None();
    try {
      const [server, client] = [this.#server, this.#client];
      const response = await oauth.genericTokenEndpointRequest(
        server,
        client,
        authentication,
        grantType,
        parameters,
        options,
      );
      const fields = await readFields(response);
      if (response.status !== 200) throw failureOf(response, fields.error);
      return await this.#tokensIn(oauth, fields);
    } catch (error) {
      throw networkFailureOf(error);
    }
  }

  // The library gets only the fields in use, since rejecting an answer over another would lose a rotated refresh token.
  async #tokensIn(oauth: Library, fields: Record<string, unknown>): Promise<OAuthTokens> {
    const answer = Response.json({
      access_token: fields.access_token,
      token_type: fields.token_type ?? 'bearer',
      expires_in: Number(fields.expires_in) || undefined,
      refresh_token: fields.refresh_token || undefined,
    });
    const tokens: TokenEndpointResponse | undefined = await oauth
      .processGenericTokenEndpointResponse(this.#server, this.#client, answer)
      .catch(() => undefined);
    if (!isPlainText(tokens?.access_token)) throw unavailable('sent no usable access token');
    return {
      accessToken: tokens.access_token,
      lifetime: Math.min(MAX_LIFETIME, tokens.expires_in ? tokens.expires_in * SECOND : DEFAULT_LIFETIME),
      refreshToken: tokens.refresh_token,
      names: namesInIdToken(fields.id_token),
    };
  }
}
