import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';
import { afterAll, beforeAll } from 'vitest';
import { freePort, tempDirectory } from './processes.js';
import { startSink, startSubmitting } from './submission.js';

const CLIENT = { id: 'gateway', secret: 'client secret ~ for tests' };
const SCOPE = 'openid email offline_access';

/** What the provider does for one user. Tests keep apart by their users. */
export interface OAuthUser {
  /** Of the next access tokens, in seconds. */
  lifetime: number;
  /** Every access token and refresh token that was issued. */
  secrets: string[];
  /** The refresh requests that have reached the provider, whatever their answer. */
  refreshes: number;
  /** Awaited when a refresh token has been rotated, before the answer is sent. */
  beforeAnswer?: () => unknown;
}

/** oidc-provider, which rotates refresh tokens, and revokes a grant whose refresh token is used twice. */
export async function startOAuthProvider() {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const users = new Map<string, OAuthUser>();
  const userOf = (name: string): OAuthUser =>
    users.get(name) ?? (users.set(name, { lifetime: 3600, secrets: [], refreshes: 0 }).get(name) as OAuthUser);
  const provider = new Provider(url, {
    clients: [
      {
        client_id: CLIENT.id,
        client_secret: CLIENT.secret,
        token_endpoint_auth_method: 'client_secret_post',
        // A native client may be redirected to any port on loopback.
        application_type: 'native',
        redirect_uris: ['http://127.0.0.1/oauth/callback'],
        grant_types: ['authorization_code', 'refresh_token'],
      },
      {
        client_id: 'dovecot',
        client_secret: 'dovecot',
        token_endpoint_auth_method: 'client_secret_post',
        grant_types: [],
        response_types: [],
      },
    ],
    features: { devInteractions: { enabled: false }, introspection: { enabled: true, allowedPolicy: () => true } },
    findAccount: (_: unknown, accountId: string) => ({
      accountId,
      claims: () => ({ sub: accountId, email: accountId }),
    }),
    claims: { openid: ['sub'], email: ['email'] },
    conformIdTokenClaims: false,
    cookies: { keys: ['for tests'] },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    clockTolerance: 0,
    ttl: {
      ...Object.fromEntries(['Grant', 'IdToken', 'Interaction', 'RefreshToken', 'Session'].map((name) => [name, 3600])),
      AccessToken: (_: unknown, { accountId }: any) => userOf(accountId).lifetime,
    },
  });

  const owners = new Map<string, string>();
  function note(name: string, ...secrets: string[]): void {
    userOf(name).secrets.push(...secrets);
    for (const secret of secrets) owners.set(secret, name);
  }
  provider.use(async (context: any, next: () => Promise<void>) => {
    await next();
    if (context.path !== '/token') return;
    const { oidc, body, status } = context;
    const owner = owners.get(oidc.params?.refresh_token);
    if (owner) userOf(owner).refreshes++;
    if (status === 200) note(oidc.entities.Account.accountId, body.access_token, body.refresh_token);
    if (status === 200 && owner) await userOf(owner).beforeAnswer?.();
  });

  function grantFor(accountId: string): Promise<string> {
    const grant = new provider.Grant({ accountId, clientId: CLIENT.id });
    grant.addOIDCScope(SCOPE);
    return grant.save();
  }

  async function interact(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (request.method === 'GET') {
      const form = '<form method="post"><input name="user" aria-label="Account"><button>Allow</button></form>';
      return void response.writeHead(200, { 'content-type': 'text/html' }).end(form);
    }
    const accountId = new URLSearchParams(await text(request)).get('user');
    const result = accountId
      ? { login: { accountId }, consent: { grantId: await grantFor(accountId) } }
      : { error: 'access_denied', error_description: 'No <b>account</b> was chosen' };
    await provider.interactionFinished(request, response, result);
  }

  const serve = provider.callback();
  /** While `answer` is set, it stands in for the token endpoint. */
  const fault: { answer?: (response: ServerResponse) => unknown } = {};
  const server = createServer((request, response) => {
    if (request.url === '/token' && fault.answer) fault.answer(response);
    else if (request.url?.startsWith('/interaction/')) interact(request, response).catch(() => response.destroy());
    else serve(request, response);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');

  async function destroyAll(model: any, name: string): Promise<void> {
    for (const secret of userOf(name).secrets) await (await model.find(secret))?.destroy();
  }
  return {
    url,
    fault,
    userOf,
    options: {
      oauthAuthorizeUrl: `${url}/auth`,
      oauthTokenUrl: `${url}/token`,
      oauthClientId: CLIENT.id,
      oauthClientSecret: CLIENT.secret,
      oauthScope: SCOPE,
    },
    /** As an application gets it from a code flow of its own. */
    async refreshTokenFor(accountId: string): Promise<string> {
      const [client, grantId] = [await provider.Client.find(CLIENT.id), await grantFor(accountId)];
      const token = await new provider.RefreshToken({ accountId, client, grantId, scope: SCOPE }).save();
      note(accountId, token);
      return token;
    },
    revokeAccessTokens: (name: string) => destroyAll(provider.AccessToken, name),
    revokeRefreshTokens: (name: string) => destroyAll(provider.RefreshToken, name),
    stop() {
      server.close().closeAllConnections();
    },
  };
}

/** A Dovecot for IMAP and submission that asks the provider about each token. Passwords work there too. */
export async function startOAuthDovecot(providerUrl: string, relayPort: number) {
  const directory = tempDirectory('oauth');
  const file = join(directory, 'oauth2.conf');
  writeFileSync(
    file,
    `introspection_mode = post
introspection_url = ${providerUrl}/token/introspection
force_introspection = yes
client_id = dovecot
client_secret = dovecot
username_attribute = sub
active_attribute = active
active_value = true
`,
  );
  const dovecot = await startSubmitting(
    relayPort,
    `auth_mechanisms = plain oauthbearer xoauth2
passdb {
  driver = oauth2
  mechanisms = oauthbearer xoauth2
  args = ${file}
}`,
  );
  return {
    ...dovecot,
    async stop() {
      await dovecot.stop();
      rmSync(directory, { recursive: true });
    },
  };
}

export async function startOAuthSite() {
  const [provider, sink] = await Promise.all([startOAuthProvider(), startSink()]);
  const dovecot = await startOAuthDovecot(provider.url, sink.port);
  return {
    provider,
    dovecot,
    sink,
    /** For a gateway in front of both. */
    options: { ...dovecot.options, ...provider.options },
    async stop() {
      await Promise.all([dovecot.stop(), sink.stop(), provider.stop()]);
    },
  };
}

/** For all the tests of a file. It is filled in before the first. */
export function sharedOAuthSite() {
  const site = {} as Awaited<ReturnType<typeof startOAuthSite>>;
  beforeAll(async () => void Object.assign(site, await startOAuthSite()));
  afterAll(() => site.stop());
  return site;
}
