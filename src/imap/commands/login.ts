import { Credentials } from '../../auth/credentials.js';
import { saslLines, tokenMechanism } from '../../auth/sasl.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import { UnexplainedLoginRefusal } from '../../upstream/refusals.js';
import type { Route } from '../../upstream/upstream.js';
import { classify } from '../classify.js';
import type { ImapConnection } from '../connection.js';
import { serverBusy, serverText } from '../failures.js';
import { type Greeted, isPreauth, openConnection } from '../open.js';
import { mayBeNotConnected } from '../quirks.js';
import { syntax } from '../wire/encoder.js';
import type { StatusResponse } from '../wire/parser.js';
import { askCapabilities } from './capabilities.js';
import { identify } from './id.js';

// RFC 9051 section 6.2.2. With SASL-IR, the first message goes on the command line, and `=` stands for an empty one.
function authenticate(connection: ImapConnection, mechanism: string, lines: string[]): Promise<StatusResponse> {
  const inline = connection.capabilities.has('SASL-IR') && mechanism !== 'LOGIN' ? [lines.shift() || '='] : [];
  return connection.attempt([`AUTHENTICATE ${mechanism}`, ...inline].map(syntax), {
    onChallenge: () => lines.shift() ?? '*',
  });
}

function sendCredentials(connection: ImapConnection, credentials: Credentials): Promise<StatusResponse> {
  const { capabilities } = connection;
  const { mechanism, user, actAs } = credentials;
  const secret = credentials.revealSecret();
  if (mechanism !== 'password') {
    const offered = tokenMechanism(credentials, (name) => capabilities.has(`AUTH=${name}`));
    return authenticate(connection, offered, saslLines(offered, credentials));
  }
  // PLAIN is preferred, since only it defines the encoding of non-ASCII text.
  if (actAs || capabilities.has('AUTH=PLAIN'))
    return authenticate(connection, 'PLAIN', saslLines('PLAIN', credentials));
  if (!capabilities.has('LOGINDISABLED')) return connection.attempt([syntax('LOGIN'), user, secret]);
  if (capabilities.has('AUTH=LOGIN')) return authenticate(connection, 'LOGIN', saslLines('LOGIN', credentials));
  throw new GatewayError('not_supported', 'The mail server offers no password login.');
}

function refusalOf(answer: StatusResponse, credentials: Credentials, alerts: string[]): GatewayError {
  const verdict = classify(answer, 'login', alerts);
  if (verdict === 'busy') return serverBusy(answer);
  const code = answer.code?.name ?? '';
  const why = [...new Set([serverText(answer) || code, ...alerts])].join(' ');
  const message = `The mail server refused the login: ${why}`;
  if (verdict !== 'wrong-credentials') return new UnexplainedLoginRefusal(message);
  credentials.isRejected = credentials.mechanism !== 'password';
  return new GatewayError('login_failed', message);
}

/** `logIn` returns undefined if the greeting was PREAUTH. */
async function openAndLogIn(
  opening: Promise<Greeted>,
  credentials: Credentials,
  logIn: (greeted: Greeted) => Promise<StatusResponse> | undefined,
): Promise<ImapConnection> {
  const { connection, greeting } = await opening;
  try {
    if (connection.capabilities.size === 0) await askCapabilities(connection);
    const answer = await logIn({ connection, greeting });
    if (answer && answer.status !== 'OK') throw refusalOf(answer, credentials, connection.alerts);
    connection.enter('authenticated');
    if (answer && answer.code?.name !== 'CAPABILITY' && !connection.isImap2bis)
      await Promise.all([askCapabilities(connection), identify(connection)]);
    // `attempt` throws if the login has left the connection useless.
    if (mayBeNotConnected(connection.capabilities))
      await Promise.all([connection.attempt([syntax('NAMESPACE')]), identify(connection)]);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

export async function openLoggedIn(route: Route, limits: Limits, credentials: Credentials): Promise<ImapConnection> {
  credentials.checkNotRejected();
  const isOwn = route.upstream.isOwnLogin(credentials.user, credentials.revealSecret());
  return openAndLogIn(openConnection(route, limits, isOwn), credentials, ({ connection, greeting }) => {
    if (!isOwn) return sendCredentials(connection, credentials);
    return isPreauth(greeting) ? undefined : authenticate(connection, 'EXTERNAL', ['']);
  }).catch((error) => {
    if (hasCode(error, 'login_failed')) error.message = route.upstream.withLoginAdvice(error.message);
    throw error;
  });
}

/** Anonymous login as in RFC 5092. `contact` is the email address that is sent in place of a password. */
export function openAnonymously(route: Route, limits: Limits, contact: string): Promise<ImapConnection> {
  const credentials = new Credentials('password', 'anonymous', contact);
  return openAndLogIn(openConnection(route, limits), credentials, ({ connection }) =>
    connection.capabilities.has('AUTH=ANONYMOUS')
      ? authenticate(connection, 'ANONYMOUS', [Buffer.from(contact).toString('base64')])
      : sendCredentials(connection, credentials),
  );
}
