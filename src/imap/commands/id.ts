import { VERSION } from '../../common/version.js';
import type { ImapConnection } from '../connection.js';
import { syntax } from '../wire/encoder.js';

const identified = new WeakSet<ImapConnection>();

/**
 * Names the gateway once after login (RFC 2971 section 3.1), for the quirk `needsId`. A refusal is ignored. Run it
 * beside another command, so that it costs no round trip.
 */
export async function identify(connection: ImapConnection): Promise<void> {
  if (!connection.offers('ID') || identified.has(connection)) return;
  identified.add(connection);
  await connection.attempt([syntax('ID'), ['name', 'lemonade-gateway', 'version', VERSION]]);
}
