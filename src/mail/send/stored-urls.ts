import type { Account } from '../../accounts/accounts.js';
import { withRetry } from '../../accounts/acquire.js';
import { HOUR } from '../../common/units.js';
import { pathOfPart } from '../../imap/commands/urls.js';
import { authorizedUrl, userInUrl } from '../stored-url.js';
import type { Piece, StoredPlace } from './outgoing.js';

export const pathOf = ({ ref, uid, part }: StoredPlace): string => pathOfPart(ref.name, ref.uidValidity, uid, part);

/** URLs by which the submission server may fetch the stored pieces, as far as the IMAP server gives any. */
export async function urlsForSubmission(account: Account, pieces: Piece[]): Promise<Map<Piece, string>> {
  const urls = new Map<Piece, string>();
  if (!pieces.some(({ place }) => place)) return urls;
  const [access, expiresAt] = [`submit+${userInUrl(account)}`, Date.now() + HOUR];
  return withRetry(account, async (connection) => {
    for (const piece of pieces) {
      const url = piece.place && (await authorizedUrl(connection, account, pathOf(piece.place), access, expiresAt));
      if (url) urls.set(piece, url);
    }
    return urls;
  });
}
