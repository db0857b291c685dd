import { withRetry } from '../../accounts/acquire.js';
import { HOUR } from '../../common/units.js';
import { pathOfPart } from '../../imap/commands/urls.js';
import type { MailContext } from '../context.js';
import { authorizedUrl, userInUrl } from '../stored-url.js';
import type { Piece, PinnedPlace } from './outgoing.js';

export const pathOf = ({ ref, uid, part }: PinnedPlace): string => pathOfPart(ref.name, ref.uidValidity, uid, part);

/** URLs by which the submission server may fetch the stored pieces, as far as the IMAP server gives any. */
export async function urlsForSubmission(context: MailContext, pieces: Piece[]): Promise<Map<Piece, string>> {
  const urls = new Map<Piece, string>();
  if (!pieces.some(({ place }) => place)) return urls;
  const [access, expiresAt] = [`submit+${userInUrl(context)}`, Date.now() + HOUR];
  return withRetry(context, async (connection) => {
    for (const piece of pieces) {
      const url = piece.place && (await authorizedUrl(connection, context, pathOf(piece.place), access, expiresAt));
      if (url) urls.set(piece, url);
    }
    return urls;
  });
}
