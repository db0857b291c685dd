import { isIPv6 } from 'node:net';
import type { Credentials } from '../auth/credentials.js';
import { saslLines, tokenMechanism } from '../auth/sasl.js';
import { GatewayError } from '../common/errors.js';
import type { Limits } from '../config/settings.js';
import { handshake, starttlsRefused } from '../upstream/handshake.js';
import { upstreamBusy } from '../upstream/refusals.js';
import type { Route } from '../upstream/upstream.js';
import { SmtpConnection } from './connection.js';
import { encodeReply, isSuccess, isTemporary, ownReply, type Reply, textOf } from './reply.js';

export interface Greeted {
  connection: SmtpConnection;
  /** What a client of a tunnel should see first. */
  greeting: Buffer;
}

// RFC 5321 section 4.5.3.1.4, less CRLF. If AUTH would be longer, its initial response is sent separately (RFC 4954).
const MAX_COMMAND_LENGTH = 510;

export const serverBusy = (reply: Reply): GatewayError => upstreamBusy(textOf(reply));

export const noSubmissionServer = () =>
  new GatewayError(
    'not_supported',
    'The gateway has no submission server for this account. Set one with the smtp setting.',
  );

function expect(code: number, reply: Reply): Reply {
  if (reply.code === code) return reply;
  throw isTemporary(reply)
    ? serverBusy(reply)
    : new GatewayError('upstream_refused', `The mail server refused: ${textOf(reply)}`);
}

/** Connects, sets up TLS and sends EHLO. The connection is returned only once it is secure. */
export function openSmtp({ upstream, client }: Route, limits: Limits, isOwn = false): Promise<Greeted> {
  const { smtp } = upstream;
  if (!smtp) throw noSubmissionServer();
  return handshake(smtp, limits, async (signal) => {
    const { socket, startTls } = await smtp.connect({ signal, client, isOwn });
    const { localAddress = '127.0.0.1' } = socket;
    const hello = `EHLO [${isIPv6(localAddress) ? 'IPv6:' : ''}${localAddress}]`;
    let connection = new SmtpConnection(socket, limits);
    signal.addEventListener('abort', () => connection.destroy(signal.reason));
    try {
      const greeting = encodeReply(expect(220, await connection.reply()));
      expect(250, await connection.greet(hello));
      if (!startTls) return { connection, greeting };

      // STARTTLS is sent even if EHLO did not list it, since an attacker can strip it from a cleartext reply.
      const answer = await connection.command('STARTTLS');
      if (answer.code !== 220) throw starttlsRefused(smtp, textOf(answer));
      connection.detach();
      connection = new SmtpConnection(await startTls(socket), limits, 'ready');
      expect(250, await connection.greet(hello));
      return { connection, greeting: ownReply(220, `${smtp.address.host} ESMTP`) };
    } catch (error) {
      connection.destroy(error);
      throw error;
    }
  });
}

async function authenticate(connection: SmtpConnection, mechanism: string, lines: string[]): Promise<Reply> {
  const withFirst = `AUTH ${mechanism} ${lines[0] || '='}`;
  const fitsFirst = mechanism !== 'LOGIN' && withFirst.length <= MAX_COMMAND_LENGTH;
  let reply = await connection.command(fitsFirst ? withFirst : `AUTH ${mechanism}`);
  for (const line of [...lines.slice(fitsFirst ? 1 : 0), '*'])
    if (reply.code === 334) reply = await connection.command(line);
  return reply;
}

function sendCredentials(connection: SmtpConnection, credentials: Credentials, offered: string[]): Promise<Reply> {
  const needsLogin = !credentials.actAs && offered.includes('LOGIN') && !offered.includes('PLAIN');
  const forPassword = needsLogin ? 'LOGIN' : 'PLAIN';
  const mechanism =
    credentials.mechanism === 'password' ? forPassword : tokenMechanism(credentials, (name) => offered.includes(name));
  return authenticate(connection, mechanism, saslLines(mechanism, credentials));
}

/** Only for credentials that a mail server has already accepted, because a server without AUTH does not check them. */
export async function openLoggedInSmtp(route: Route, limits: Limits, credentials: Credentials): Promise<Greeted> {
  credentials.checkNotRejected();
  const isOwn = route.upstream.isOwnLogin(credentials.user, credentials.revealSecret());
  const greeted = await openSmtp(route, limits, isOwn);
  const { connection } = greeted;
  const offered = connection.extensions.get('AUTH') ?? [];
  if (offered.length === 0) return greeted;
  try {
    const reply = await (isOwn
      ? authenticate(connection, 'EXTERNAL', [''])
      : sendCredentials(connection, credentials, offered));
    if (isSuccess(reply)) return greeted;
    if (isTemporary(reply)) throw serverBusy(reply);
    // Not `login_failed`, which would end a session that can still read its mail.
    const code = credentials.mechanism === 'password' ? 'not_allowed' : 'token_refused';
    throw new GatewayError(
      code,
      route.upstream.withLoginAdvice(`The submission server refused the login: ${textOf(reply)}`),
    );
  } catch (error) {
    connection.close();
    throw error;
  }
}
