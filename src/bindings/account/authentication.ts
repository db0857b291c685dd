import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Account } from '../../accounts/accounts.js';
import type { CancelSignal } from '../../common/cancel-signal.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import type { Session } from '../../sessions/session.js';
import { cancelSignalOf } from '../http/cancel-signal.js';
import { handleError } from '../http/error-handler.js';
import { basicCredentials, streamTokenOf, tokenOf, upstreamIn } from '../http/identity.js';

interface Caller {
  account: Account;
  /** Undefined with Basic. */
  session?: Session;
}

const callers = new WeakMap<FastifyRequest, Caller>();

export const notLoggedIn = () =>
  new GatewayError('not_logged_in', 'Log in first: send Basic credentials, or the cookie or token from POST /session.');

/** Only for routes behind `requireLogin`. */
export const callerOf = (request: FastifyRequest): Caller => callers.get(request) as Caller;
export const accountOf = (request: FastifyRequest): Account => callerOf(request).account;

async function identify(
  { accounts, sessions, upstreams }: Gateway,
  request: FastifyRequest,
  signal: CancelSignal,
): Promise<Caller> {
  const credentials = basicCredentials(request.headers.authorization);
  const named = upstreamIn(request);
  if (credentials) {
    const { name } = upstreams.choose(credentials.user, named);
    return { account: (await accounts.logInBasic(credentials.on(name), request.ip)).from(request.ip, signal) };
  }
  const token = request.routeOptions.config.isStream
    ? await streamTokenOf(request, sessions.records)
    : tokenOf(request);
  const session = token === undefined ? undefined : await sessions.find(token);
  if (!session?.account) throw notLoggedIn();
  session.checkUpstream(named);
  // Tabs share a cookie, so one may still show a user whom another has replaced.
  const expected = request.headers['lemonade-user'];
  if (expected !== undefined && expected !== encodeURIComponent(session.account.credentials.user)) {
    throw new GatewayError('not_logged_in', "The session is now another user's than Lemonade-User names.");
  }
  return { account: session.account.from(request.ip, signal), session };
}

/** Every route of `app` needs a login, which is checked before any body is read. */
export function requireLogin(app: FastifyInstance, gateway: Gateway): void {
  app.addHook('onRequest', async (request, reply) => {
    callers.set(request, await identify(gateway, request, cancelSignalOf(reply)));
  });

  app.setErrorHandler(async (error, request, reply) => {
    const session = callers.get(request)?.session;
    if (!session || !hasCode(error, 'login_failed')) return handleError(error, request, reply);
    return handleError(await gateway.sessions.afterRefusal(session).catch((failure) => failure), request, reply);
  });
}
