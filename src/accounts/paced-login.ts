import type { Credentials } from '../auth/credentials.js';
import type { Limits } from '../config/settings.js';
import { openLoggedIn } from '../imap/commands/login.js';
import type { ImapConnection } from '../imap/connection.js';
import { NotConnected, Throttled, UnexplainedLoginRefusal } from '../upstream/refusals.js';
import type { Route } from '../upstream/upstream.js';
import { clientGroup } from './client-address.js';
import { identityOf } from './identity.js';
import type { Pauses } from './pauses.js';

export interface Login {
  route: Route;
  credentials: Credentials;
  credentialsKey: string;
  /** Whether the server has accepted these credentials before. */
  isProven: boolean;
}

/**
 * Logs in unless a pause forbids it. The connection then obeys the account's pauses, and begins one when it is throttled.
 * Only proven credentials can pause the account. Others pause only their own logins from one address, so that nobody
 * else can tell from a quick answer that a password is right.
 */
export async function logInPaced(pauses: Pauses, limits: Limits, login: Login): Promise<ImapConnection> {
  const { route, credentials, credentialsKey, isProven } = login;
  const account = pauses.keyOfAccount(identityOf(route.upstream, credentials));
  const own = pauses.keyOf(credentialsKey, clientGroup(route.client ?? ''));
  const pause = (key: string, { message, pauseMs }: Throttled) => new Throttled(message, pauses.begin(key, pauseMs));
  const pending = () => pauses.refusal(account) ?? pauses.refusal(own);

  if (!pending()) await Promise.all([pauses.load(account), pauses.load(own)]);
  const refusal = pending();
  if (refusal) throw refusal;
  try {
    const connection = await openLoggedIn(route, limits, credentials);
    connection.interruptions.pacing = {
      refusal: () => pauses.refusal(account),
      onThrottled: (error) => pause(account, error),
    };
    return connection;
  } catch (error) {
    if (error instanceof Throttled) throw pause(isProven ? account : own, error);
    if (error instanceof NotConnected) throw new NotConnected(error.message, pauses.begin(own, undefined));
    // The password may have been changed, and trying it again and again could get the account locked.
    if (error instanceof UnexplainedLoginRefusal && isProven) pauses.begin(own, undefined);
    throw error;
  }
}
