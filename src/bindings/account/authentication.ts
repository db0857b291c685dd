import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Account } from '../../accounts/account.js';
import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import type { MailContext } from '../../mail/context.js';
import type { Session } from '../../sessions/session.js';
import { sessionEnded } from '../../sessions/sessions.js';
import { isScopedToken, type Token, tokenEnded } from '../../sessions/token.js';
import { readPostponedBody } from '../http/bodies.js';
import { cancelSignalOf } from '../http/cancel-signal.js';
import { handleError } from '../http/error-handler.js';
import { addLastHook, isInHost } from '../http/host.js';
import {
  basicCredentials,
  checkExpectedUser,
  ignoresBasic,
  ownBearerOf,
  streamTokenOf,
  tokenOf,
  upstreamIn,
} from '../http/identity.js';
import { memoryScopeOf } from '../http/memory.js';
import { checkRouteAllows } from './rights.js';

interface Caller {
  context: MailContext;
  /** Undefined with Basic or a token. */
  session?: Session;
  /** Set if the request came with a token from `POST /tokens`. Its scope is in `context`. */
  token?: Token;
}

const callers = new WeakMap<FastifyRequest, Caller>();

export function notLoggedIn(request: FastifyRequest): GatewayError {
  const advice = ignoresBasic(request)
    ? 'this browser has used a session, so Basic is ignored. Use the console, or POST /session'
    : 'send Basic credentials, or the cookie or token from POST /session';
  return new GatewayError('not_logged_in', `Log in first: ${advice}.`);
}

/** Only for routes behind `requireLogin`. */
export const callerOf = (request: FastifyRequest): Caller => callers.get(request) as Caller;
export const contextOf = (request: FastifyRequest): MailContext => callerOf(request).context;

/** Undefined on a route that needs no login. */
export const accountOf = (request: FastifyRequest): Account | undefined => callers.get(request)?.context.account;

/** For a stream or a wait, which must end with the caller's session or token. Returns the function that releases it. */
export function holdLogin(request: FastifyRequest, onEnd: (reason: GatewayError) => void): (() => void) | undefined {
  const { session, token } = callerOf(request);
  return (session ?? token)?.hold(onEnd);
}

/** Call before `holdLogin`, with no `await` between them. */
export function checkStillLoggedIn(request: FastifyRequest): void {
  const { session, token } = callerOf(request);
  if (session?.isEnded) throw sessionEnded();
  if (token?.isEnded) throw tokenEnded();
}

function checkToken(request: FastifyRequest, token: Token | undefined): Token {
  if (!token) throw tokenEnded();
  const { upstream, credentials } = token.account;
  if ((upstreamIn(request) ?? upstream.name) !== upstream.name)
    throw invalidRequest('This token belongs to a different upstream.');
  checkExpectedUser(request, credentials);
  checkRouteAllows(request, token.scope);
  return token;
}

const hasStreamToken = ({ routeOptions, query }: FastifyRequest): boolean =>
  Boolean(routeOptions.config.isStream && (query as { streamToken?: unknown }).streamToken);

const basicOf = (request: FastifyRequest) =>
  hasStreamToken(request) || ignoresBasic(request) ? undefined : basicCredentials(request.headers.authorization);

async function identify(
  { accounts, sessions, tokens, upstreams }: Gateway,
  request: FastifyRequest,
): Promise<{ account: Account; session?: Session; token?: Token }> {
  const { isStream } = request.routeOptions.config;
  const basic = basicOf(request);
  const named = upstreamIn(request);
  if (basic) {
    checkExpectedUser(request, basic);
    return { account: await accounts.logInBasic(basic.on(upstreams.choose(basic.user, named).name), request.ip) };
  }
  const bearer = hasStreamToken(request) ? undefined : ownBearerOf(request);
  if (bearer && isScopedToken(bearer)) {
    const token = checkToken(request, await tokens.find(bearer));
    return { account: token.account, token };
  }
  const token = isStream ? await streamTokenOf(request, sessions.records) : tokenOf(request);
  const session = token === undefined ? undefined : await sessions.find(token);
  if (!session?.account) throw notLoggedIn(request);
  session.checkUpstream(named);
  checkExpectedUser(request, session.account.credentials);
  return { account: session.account, session };
}

/** Every route of `app` needs a login, which is checked before any large body is read. */
export function requireLogin(app: FastifyInstance, gateway: Gateway): void {
  const { settings: limits, mail: services } = gateway;
  async function logIn(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const signal = cancelSignalOf(reply);
    const { account, session, token } = await identify(gateway, request);
    const memory = memoryScopeOf(reply, services.memory, account.foldedId, signal);
    const context = {
      account,
      scope: token?.scope,
      tokenId: token?.id,
      limits,
      memory,
      services,
      client: request.ip,
      signal,
    };
    callers.set(request, { context, session, token });
  }

  if (isInHost(app)) {
    // Only Basic reaches the mail server, so only it waits until all of the host's hooks have accepted the request.
    addLastHook(app, 'onRequest', async (request, reply) => {
      if (!basicOf(request)) await logIn(request, reply);
    });
    addLastHook(app, 'preHandler', async (request, reply) => {
      if (!callers.has(request)) await logIn(request, reply);
      await readPostponedBody(request);
    });
  } else app.addHook('onRequest', logIn);

  app.setErrorHandler(async (error, request, reply) => {
    const { session, token } = callers.get(request) ?? {};
    if (token && hasCode(error, 'login_failed')) return handleError(gateway.tokens.refusalOf(token), request, reply);
    if (!session || !hasCode(error, 'login_failed')) return handleError(error, request, reply);
    return handleError(await gateway.sessions.afterRefusal(session, error).catch((failure) => failure), request, reply);
  });
}

/** Checks `Lemonade-User` on routes that need no login, but use the session if there is one. */
export function checkUserOfSession(app: FastifyInstance, { sessions }: Gateway): void {
  async function check(request: FastifyRequest, token: string): Promise<void> {
    // The route itself decides what an unknown token means.
    const session = sessions.findLocal(token) ?? (await sessions.find(token).catch(ignoreEnded));
    if (session?.account) checkExpectedUser(request, session.account.credentials);
  }
  app.addHook('onRequest', (request, _reply, done) => {
    const token = 'lemonade-user' in request.headers ? tokenOf(request) : undefined;
    if (token === undefined) done();
    else check(request, token).then(() => done(), done);
  });
}

function ignoreEnded(error: unknown): undefined {
  if (!hasCode(error, 'session_ended')) throw error;
  return undefined;
}
