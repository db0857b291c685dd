import { isIPv6 } from 'node:net';
import { authorizeUrl } from '../imap/commands/urls.js';
import type { ImapConnection } from '../imap/connection.js';
import type { MailContext } from './context.js';

/** The user's name as an IMAP URL writes it (RFC 5092 §3.2). */
export const userInUrl = ({ account }: MailContext): string => encodeURIComponent(account.user);

/** A URLAUTH URL (RFC 4467) that lets `access` fetch `path`. Undefined if the server issues none. */
export async function authorizedUrl(
  connection: ImapConnection,
  context: MailContext,
  path: string,
  access: string,
  expiresAt: number,
): Promise<string | undefined> {
  if (!connection.offers('URLAUTH')) return undefined;
  const { host, port } = context.account.upstream.imap.address;
  const expiry = new Date(expiresAt).toISOString().replace(/\.\d+/, '');
  const server = `imap://${userInUrl(context)}@${isIPv6(host) ? `[${host}]` : host}`;
  // A server accepts only the port that it believes it has, so both forms are tried.
  for (const origin of [server, ...(port ? [`${server}:${port}`] : [])]) {
    const url = await authorizeUrl(connection, `${origin}${path};EXPIRE=${expiry};URLAUTH=${access}`);
    if (url) return url;
  }
  return undefined;
}
