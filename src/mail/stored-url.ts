import { isIPv6 } from 'node:net';
import type { Account } from '../accounts/accounts.js';
import { authorizeUrl } from '../imap/commands/urls.js';
import type { ImapConnection } from '../imap/connection.js';

/** As an IMAP URL writes it. */
export const userInUrl = ({ credentials }: Account): string =>
  encodeURIComponent(credentials.actAs || credentials.user);

/** An IMAP URL by which those whom `access` names can fetch `path`. Undefined where the server gives none. */
export async function authorizedUrl(
  connection: ImapConnection,
  account: Account,
  path: string,
  access: string,
  expiresAt: number,
): Promise<string | undefined> {
  if (!connection.offers('URLAUTH')) return undefined;
  const { host, port } = account.route.upstream.imap.address;
  const expiry = new Date(expiresAt).toISOString().replace(/\.\d+/, '');
  const server = `imap://${userInUrl(account)}@${isIPv6(host) ? `[${host}]` : host}`;
  // A server takes only the port that it believes it has.
  for (const origin of [server, ...(port ? [`${server}:${port}`] : [])]) {
    const url = await authorizeUrl(connection, `${origin}${path};EXPIRE=${expiry};URLAUTH=${access}`);
    if (url) return url;
  }
  return undefined;
}
