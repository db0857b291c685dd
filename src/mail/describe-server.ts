import type { Account } from '../accounts/accounts.js';
import { withRetry } from '../accounts/acquire.js';
import type { LoginInfo } from '../accounts/pool.js';
import { askCapabilities } from '../imap/commands/capabilities.js';
import { type TlsFacts, tlsOf } from '../upstream/tls-policy.js';

export function describeServer(account: Account): Promise<LoginInfo & { tls: TlsFacts | null }> {
  return withRetry(account, async (connection) => {
    await askCapabilities(connection);
    return { capabilities: [...connection.capabilities], alerts: connection.alerts, tls: tlsOf(connection.socket) };
  });
}
