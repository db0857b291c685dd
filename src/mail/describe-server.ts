import { withRetry } from '../accounts/acquire.js';
import type { LoginInfo } from '../accounts/pool.js';
import { askCapabilities } from '../imap/commands/capabilities.js';
import { type TlsFacts, tlsOf } from '../upstream/tls-policy.js';
import type { MailContext } from './context.js';

export function describeServer(context: MailContext): Promise<LoginInfo & { tls: TlsFacts | null }> {
  return withRetry(context, async (connection) => {
    await askCapabilities(connection);
    return { capabilities: connection.shownCapabilities, alerts: connection.alerts, tls: tlsOf(connection.socket) };
  });
}
