import { withRetry } from '../../accounts/acquire.js';
import { hasCode } from '../../common/errors.js';
import { getMetadata } from '../../imap/commands/metadata.js';
import { pathOfPart } from '../../imap/commands/urls.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { MailContext } from '../context.js';
import { authorizedUrl } from '../stored-url.js';
import { type MediaServer, offerOf, readMediaServers, type SipOffer } from './media-servers.js';
import type { TicketPart } from './ticket-part.js';

export type Access = 'stream' | 'anonymous';

const ENTRY = '/shared/mediaservers';

async function findMediaServers(connection: ImapConnection): Promise<MediaServer[]> {
  if (!connection.offers('METADATA', 'METADATA-SERVER')) return [];
  // A server that refuses this entry lists no media servers, so `sip` is empty.
  const entries = await getMetadata(connection, '', [ENTRY]).catch((error) =>
    hasCode(error, 'not_allowed', 'invalid_request', 'mailbox_not_found') ? {} : Promise.reject(error),
  );
  const [, value] = Object.entries(entries).find(([name]) => name.toLowerCase() === ENTRY) ?? [];
  return typeof value === 'string' ? readMediaServers(value) : [];
}

/**
 * Issues a URLAUTH URL (RFC 5616's "pawn ticket") if the server can, and a SIP offer for each media server that it
 * lists.
 */
export function issueUrlAuth(
  context: MailContext,
  target: TicketPart,
  access: Access,
): Promise<{ imapUrl: string | null; sip: SipOffer[] }> {
  const path = pathOfPart(target.mailbox, target.uidValidity, target.uid, target.part);
  return withRetry(context, async (connection) => {
    const urlFor = (who: Access) => authorizedUrl(connection, context, path, who, target.expiresAt);
    const imapUrl = await urlFor(access);
    if (!imapUrl) return { imapUrl: null, sip: [] };
    const servers = await findMediaServers(connection);
    // A trusted media server always gets a `stream` URL, even if the client asked for `anonymous`.
    const forTrusted =
      access !== 'stream' && servers.some(({ isTrusted }) => isTrusted) ? await urlFor('stream') : imapUrl;
    const sip = servers.flatMap((server) => {
      const url = server.isTrusted ? forTrusted : imapUrl;
      return url ? [offerOf(server, url)] : [];
    });
    return { imapUrl, sip };
  });
}
