import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { isPlainText } from '../../auth/oauth-client.js';
import { invalidRequest } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { escapeHtml } from '../../mime/html/escape.js';
import { OAuthSignIn, SIGN_IN_LIFETIME } from '../../sessions/oauth-sign-in.js';
import { mailProblems } from '../account/schemas.js';
import { handleError } from '../http/error-handler.js';
import { cookiesOf, setSessionCookie, upstreamIn } from '../http/identity.js';
import { mountPath } from '../http/mount-path.js';
import { logFailure, setErrorStatus, toGatewayError } from '../http/problem.js';
import { noContent, only, problems, type TypedApp } from '../http/schemas.js';
import { clientOf } from '../nodes/hop.js';
import { endEarlierSession } from './session.js';

const COOKIE = 'lemonade-oauth';
// The name travels in a cookie, which may have 4 KB.
const MAX_HINT_LENGTH = 320;

const about = (operationId: string, summary: string) => ({ tags: ['Session'], operationId, summary, security: [] });
const parameter = (description: string) => Type.Optional(Type.String({ description }));

const startSchema = {
  ...about('startOAuth', 'Send a browser to the OAuth2 provider to sign in'),
  querystring: only({
    user: Type.Optional(
      Type.String({ maxLength: MAX_HINT_LENGTH, description: 'The user name, for a provider that gives no ID token.' }),
    ),
  }),
  response: { 303: noContent('To the provider.'), ...problems(400, 403, 404) },
};

const callbackSchema = {
  ...about('finishOAuth', 'Where the OAuth2 provider sends the browser back'),
  // Providers add parameters of their own.
  querystring: Type.Object({
    state: parameter('From `/oauth/start`.'),
    code: parameter('The authorization code.'),
    error: parameter('In place of `code`.'),
    error_description: parameter('With `error`.'),
    iss: parameter('The provider.'),
  }),
  response: { 303: noContent('To the console, with the cookie of a new session.'), ...mailProblems(404) },
};

const errorPage = (message: string, back: string) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Sign-in failed</title>
<h1>Sign-in failed</h1>
<p role="alert">${escapeHtml(message)}</p>
<p><a href="${escapeHtml(back)}">Try again</a></p>
</html>
`;

/** Null clears it. With `SameSite=Lax`, the browser sends it when the provider redirects back. */
function setFlowCookie(reply: FastifyReply, value: string | null): void {
  const { request } = reply;
  const options = {
    path: `${mountPath(request)}/oauth`,
    httpOnly: true,
    sameSite: 'lax',
    secure: clientOf(request).isSecure,
    maxAge: value === null ? 0 : SIGN_IN_LIFETIME / SECOND,
  } as const;
  reply.header('set-cookie', request.server.serializeCookie(COOKIE, value ?? '', options));
}

// A provider redirects only to registered URLs, so a false Host leads nowhere.
const callbackUrlOf = (request: FastifyRequest) =>
  `${request.protocol}://${request.host}${mountPath(request)}/oauth/callback`;

/** The authorization code flow. No parameter chooses where the browser ends up. */
export function addOAuthRoutes(app: TypedApp, gateway: Gateway): void {
  const { sessions, settings } = gateway;
  const signIn = new OAuthSignIn(gateway);
  const pageOf = (request: FastifyRequest, withoutConsole: string) =>
    mountPath(request) + (settings.console ? '/' : withoutConsole);

  app.addHook('onRequest', async (_request, reply) => {
    reply.header('referrer-policy', 'no-referrer');
  });

  app.setErrorHandler((thrown, request, reply) => {
    if (!request.headers.accept?.includes('text/html')) return handleError(thrown, request, reply);
    const error = toGatewayError(thrown);
    logFailure(reply.log, error);
    // A Basic challenge would put the browser's password box over the page.
    if (setErrorStatus(reply, error).statusCode === 401) reply.header('www-authenticate', 'Bearer');
    return reply
      .type('text/html; charset=utf-8')
      .header('content-security-policy', "default-src 'none'; frame-ancestors 'none'")
      .send(errorPage(error.message, pageOf(request, '/oauth/start')));
  });

  app.get('/oauth/start', { schema: startSchema, exposeHeadRoute: false }, async (request, reply) => {
    const user = request.query.user?.trim() || undefined;
    if (user !== undefined && !isPlainText(user)) throw invalidRequest('user holds a control character.');
    const { url, cookie } = signIn.begin({ upstream: upstreamIn(request), user }, callbackUrlOf(request));
    setFlowCookie(reply, cookie);
    return reply.redirect(url, 303);
  });

  app.get('/oauth/callback', { schema: callbackSchema, exposeHeadRoute: false }, async (request, reply) => {
    const pending = signIn.resume(cookiesOf(request)[COOKIE], request.query.state);
    // A reload must not send the code again: the provider would revoke the grant (RFC 6749 §4.1.2).
    setFlowCookie(reply, null);
    const credentials = await signIn.finish(pending, request.query, request.ip);
    await endEarlierSession(request, sessions);
    setSessionCookie(reply, await sessions.beginLoggedIn(credentials));
    return reply.redirect(pageOf(request, '/session'), 303);
  });
}
