import { createHash } from 'node:crypto';
import { hasCode } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { ImapConnection } from '../../imap/connection.js';
import { QUIRKS, showsQuirk } from '../../imap/quirks.js';
import { type FetchedItems, receivedAtOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type MailboxRef, type OpenMailbox, openMailbox, requireMemory } from '../open-mailbox.js';

// Pairs originals with their copies by content, for a server whose COPYUID may name the copies in another order.

/** The copy's UID for each original's, or null where it is not known. */
export type Pairs = Record<string, number | null>;
type Fingerprints = Map<number, string>;

const ITEMS = '(UID RFC822.SIZE INTERNALDATE BODY.PEEK[HEADER.FIELDS (MESSAGE-ID DATE SUBJECT)]<0.1000>)';
const BYTES_PER_FINGERPRINT = 400;

async function fetchFingerprints(connection: ImapConnection, uids: UidSet): Promise<Fingerprints> {
  const prints: Fingerprints = new Map();
  function keep(uid: number, items: FetchedItems): boolean {
    const [, header] = [...items].find(([name]) => name.startsWith('BODY[')) ?? [];
    const facts = [items.get('RFC822.SIZE'), receivedAtOf(items)?.getTime(), header];
    if (facts.includes(undefined)) return false;
    prints.set(uid, createHash('sha256').update(facts.join(' ')).digest('base64'));
    return true;
  }
  for (const [uid, items] of await fetchByUid(connection, uids, ITEMS, keep)) keep(uid, items);
  return prints;
}

/** Call before the transfer. Undefined if the server's pairs can be trusted. */
export async function fingerprintsIfNeeded(mailbox: OpenMailbox, uids: UidSet): Promise<Fingerprints | undefined> {
  const { connection } = mailbox;
  if (uids.size < 2 || !showsQuirk(connection.capabilities, QUIRKS.unorderedCopyUid)) return undefined;
  requireMemory(mailbox, BYTES_PER_FINGERPRINT, uids.size);
  return fetchFingerprints(connection, uids).catch((error) => {
    // A message that the server cannot read can still be moved.
    if (!hasCode(error, 'upstream_refused')) throw error;
    return new Map();
  });
}

export const unpaired = (claimed: Pairs): Pairs => Object.fromEntries(Object.keys(claimed).map((uid) => [uid, null]));

/** Opens the target. A message that looks like another one, or whose copy cannot be read, gets null. It never fails. */
export async function checkedPairs(
  connection: ImapConnection,
  target: MailboxRef,
  claimed: Pairs,
  originals: Fingerprints,
): Promise<Pairs> {
  const pairs = unpaired(claimed);
  const made = UidSet.of(Object.values(claimed).filter((uid) => uid !== null));
  if (made.size === 0 || originals.size === 0) return pairs;
  try {
    await openMailbox(connection, target, 'read');
    const copies = groupBy(await fetchFingerprints(connection, made), ([, print]) => print);
    for (const [print, alike] of groupBy(originals, ([, print]) => print)) {
      const [[original] = [], [copy] = []] = [alike[0], copies.get(print)?.[0]];
      const isUnique = alike.length === 1 && copies.get(print)?.length === 1;
      if (isUnique && original && copy && original in pairs) pairs[original] = copy;
    }
  } catch (error) {
    target.context.services.background.report('copy-check', error);
  }
  return pairs;
}
