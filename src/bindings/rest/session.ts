import type { FastifyRequest } from 'fastify';
import Type, { type Static } from 'typebox';
import { grantKeyOf } from '../../accounts/grants/grants.js';
import { Credentials } from '../../auth/credentials.js';
import { isPlainText } from '../../auth/oauth-client.js';
import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { describeServer } from '../../mail/describe-server.js';
import { STREAM_TOKEN_LIFETIME } from '../../sessions/session-records.js';
import type { Upstream } from '../../upstream/upstream.js';
import { contextOf, notLoggedIn } from '../account/authentication.js';
import { ANY_RIGHT } from '../account/rights.js';
import { mailProblems } from '../account/schemas.js';
import { isFromBrowser } from '../http/browser.js';
import { checkExpectedUser, passwordCredentials, setSessionCookie, tokenOf, upstreamIn } from '../http/identity.js';
import { BODY_STATUSES, count, noContent, nullable, only, problems, type TypedApp, text } from '../http/schemas.js';

const SECRET = {
  password: Type.Optional(Type.String({ minLength: 1, maxLength: 4096, examples: ['demo'] })),
  accessToken: Type.Optional(Type.String({ minLength: 1, maxLength: 65_536, description: 'For OAuth2.' })),
  refreshToken: Type.Optional(
    Type.String({ minLength: 1, maxLength: 16_384, description: 'The gateway then gets its own access tokens.' }),
  ),
};
const Login = only({ user: Type.String({ minLength: 1, maxLength: 1024, examples: ['demo'] }), ...SECRET });
const Renewal = only({ user: Type.Optional(Type.String({ examples: ['demo'] })), ...SECRET });

const SESSION_FIELDS = {
  user: text('demo'),
  capabilities: Type.Array(Type.String(), { examples: [['IMAP4REV1', 'IDLE']] }),
  alerts: Type.Array(Type.String(), { description: 'What the server wants the user to be told.', examples: [[]] }),
};
const Tls = nullable(
  Type.Object({
    version: text('TLSv1.3'),
    cipher: text('TLS_AES_256_GCM_SHA384'),
    verifiedBy: Type.Enum(['authority', 'pin'], { description: 'With `pin`, no authority vouches for the server.' }),
  }),
  'Between the gateway and the IMAP server. Null for `imap+plain://`.',
);
const about = (operationId: string, summary: string) => ({ tags: ['Session'], operationId, summary });
const BY_TOKEN = [{ cookie: [] }, { bearer: [] }] as Record<string, string[]>[];

const logInSchema = {
  ...about('logIn', 'Log in'),
  security: [],
  body: Login,
  response: {
    201: Type.Object(
      { token: text('A'.repeat(43)), ...SESSION_FIELDS },
      { description: 'The token is also the cookie.' },
    ),
    ...mailProblems(...BODY_STATUSES),
  },
};

const readSchema = {
  ...about('getSession', 'Who is logged in'),
  response: {
    200: Type.Object({ ...SESSION_FIELDS, upstream: text('default'), tls: Tls }, { description: 'The session.' }),
    ...mailProblems(),
  },
};

const renewSchema = {
  ...about('renewSession', 'Give the session a fresh access token, refresh token or password'),
  security: BY_TOKEN,
  body: Renewal,
  response: {
    204: noContent('The server accepted the credentials. The cookie stays the same.'),
    ...mailProblems(...BODY_STATUSES),
  },
};

const logOutSchema = {
  ...about('logOut', 'Log out, on every node'),
  security: BY_TOKEN,
  response: { 204: noContent('The session and its tunnels have ended.'), ...problems(401, 403, 503) },
};

const streamTokenSchema = {
  ...about('createStreamToken', 'A token for one WebSocket, since browsers cannot set its headers'),
  security: BY_TOKEN,
  response: {
    201: Type.Object(
      { streamToken: text('A'.repeat(43)), expiresIn: count(30, 'In seconds.') },
      { description: 'A single-use token.' },
    ),
    ...problems(401, 403, 429, 503),
  },
};

function credentialsIn(login: Static<typeof Login>, upstream: Upstream): Credentials {
  const { user, password, accessToken, refreshToken } = login;
  if ([password, accessToken, refreshToken].filter((secret) => secret !== undefined).length !== 1)
    throw invalidRequest('Give either password or accessToken, or else refreshToken.');
  if (password !== undefined) return passwordCredentials(user, password).on(upstream.name);
  const [field, token] = refreshToken
    ? ['refreshToken', refreshToken.trim()]
    : ['accessToken', `${accessToken}`.trim()];
  if (!isPlainText(user + token)) throw invalidRequest(`user or ${field} holds a control character.`);
  if (!refreshToken) return new Credentials('OAUTHBEARER', user, token, '', upstream.name);
  if (token === '') throw invalidRequest('refreshToken is empty.');
  if (!upstream.oauth)
    throw new GatewayError('not_supported', 'This upstream has no oauth-client-id, so it takes no refreshToken.');
  return new Credentials('grant', user, grantKeyOf(upstream.name, token), '', upstream.name);
}

export async function endEarlierSession(request: FastifyRequest, sessions: Gateway['sessions']): Promise<void> {
  const token = tokenOf(request);
  try {
    if (token !== undefined) await sessions.end(await sessions.find(token));
  } catch (error) {
    // An earlier session that has already ended needs no logout.
    if (!hasCode(error, 'session_ended')) throw error;
  }
}

/** The routes that begin and end a session, and so take no Basic credentials. */
export function addLoginRoutes(app: TypedApp, { accounts, sessions, upstreams }: Gateway): void {
  async function sessionOf(request: FastifyRequest) {
    const token = tokenOf(request);
    if (token === undefined) throw notLoggedIn(request);
    const session = await sessions.find(token);
    if (session.account) checkExpectedUser(request, session.account.credentials);
    return { token, session };
  }

  app.post('/session', { schema: logInSchema }, async (request, reply) => {
    const credentials = credentialsIn(request.body, upstreams.choose(request.body.user, upstreamIn(request)));
    const loginInfo = await accounts.logIn(credentials, request.ip, request.body.refreshToken?.trim());
    await endEarlierSession(request, sessions);
    const token = await sessions.beginLoggedIn(credentials);
    setSessionCookie(reply, token);
    return reply.code(201).send({ token, user: credentials.user, ...loginInfo });
  });

  app.patch('/session', { schema: renewSchema }, async (request, reply) => {
    const { credentials: source } = (await sessionOf(request)).session;
    if (!source) throw notLoggedIn(request);
    const { user, actAs, upstream } = source.current;
    if ((request.body.user ?? user) !== user || actAs)
      throw invalidRequest('A session cannot change its user. Log in again.');
    const credentials = credentialsIn({ ...request.body, user }, upstreams.named(upstream));
    await accounts.logIn(credentials, request.ip, request.body.refreshToken?.trim());
    await source.renew(credentials);
    return reply.code(204).send(null);
  });

  app.delete('/session', { schema: logOutSchema }, async (request, reply) => {
    // A browser that is logged in only by Basic has no session. The cookies below log it out all the same.
    const usesBasic = isFromBrowser(request) && tokenOf(request) === undefined && 'authorization' in request.headers;
    if (!usesBasic) await sessions.end((await sessionOf(request)).session);
    setSessionCookie(reply, null);
    return reply.code(204).send(null);
  });

  app.post('/session/stream-token', { schema: streamTokenSchema }, async (request, reply) => {
    const { token, session } = await sessionOf(request);
    if (!session.account) throw notLoggedIn(request);
    const streamToken = await sessions.records.createStreamToken(token);
    return reply.code(201).send({ streamToken, expiresIn: STREAM_TOKEN_LIFETIME / SECOND });
  });
}

export function addSessionRoute(app: TypedApp): void {
  app.get('/session', { config: ANY_RIGHT, schema: readSchema }, async (request) => {
    const context = contextOf(request);
    const { user, upstream } = context.account.credentials;
    return { user, upstream, ...(await describeServer(context)) };
  });
}
