import type { ImapConnection } from '../connection.js';
import { serverTimeout } from '../failures.js';
import { syntax } from '../wire/encoder.js';

/**
 * Whether the server still answers on this connection. If it does not, the connection is closed. NOOP would also
 * synchronize the selected mailbox, which may have been renamed meanwhile.
 */
export async function probe(connection: ImapConnection): Promise<boolean> {
  const { limits } = connection;
  const timer = setTimeout(() => connection.destroy(serverTimeout(limits, 'probeTimeout')), limits.probeTimeout);
  // A failure has closed the connection, which is the answer.
  await connection.attempt([syntax('CAPABILITY')]).catch(() => {});
  clearTimeout(timer);
  return connection.isOpen;
}
