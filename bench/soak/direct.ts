import { ImapFlow } from 'imapflow';
import { PASSWORD } from '../../test/support/dovecot.js';
import type { Site } from './site.js';
import type { User } from './user.js';

/** A connection to Dovecot without the gateway, for as long as `use` takes. */
export async function directly<Result>(
  { imapsPort, certificate }: Site,
  { address }: User,
  use: (client: ImapFlow) => Promise<Result>,
): Promise<Result> {
  const server = { host: '127.0.0.1', port: imapsPort, secure: true, tls: { ca: certificate } };
  const client = new ImapFlow({ ...server, auth: { user: address, pass: PASSWORD }, logger: false });
  await client.connect();
  return use(client).finally(() => client.logout());
}
