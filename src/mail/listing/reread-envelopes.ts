import { fetchByUid } from '../../imap/commands/messages.js';
import { ENVELOPE_FIELDS, isWellFormedEnvelope } from '../../imap/responses/envelope.js';
import { type FetchedItems, headerFieldsOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { OpenMailbox } from '../open-mailbox.js';
import { ENVELOPE_HEADER } from './summaries.js';

export const lacksEnvelope = (items: FetchedItems): boolean => !isWellFormedEnvelope(items.get('ENVELOPE'));

/**
 * Replaces each malformed ENVELOPE by the header fields that it stands for, for the quirk `unescapedQuotes`. The other
 * items are fetched again too, since a stray quote garbles the rest of the response.
 */
export async function rereadEnvelopes(
  mailbox: OpenMailbox,
  fetched: [uid: number, items: FetchedItems][],
  asked: string[],
): Promise<void> {
  const damaged = new Map(fetched.filter(([, items]) => lacksEnvelope(items)));
  if (damaged.size === 0 || mailbox.connection.isImap2bis) return;
  for (const items of damaged.values()) items.delete('ENVELOPE');
  // With References, these fields also stand in for those that identifiers are read from.
  const others = asked.filter((item) => !item.includes('HEADER.FIELDS')).join(' ');
  const wanted = others.replace('ENVELOPE', `BODY.PEEK[HEADER.FIELDS (${ENVELOPE_FIELDS} REFERENCES)]`);
  for (const [uid, again] of await fetchByUid(mailbox.connection, UidSet.of([...damaged.keys()]), `(UID ${wanted})`)) {
    const items = damaged.get(uid);
    for (const [name, value] of again) items?.set(name, value);
    items?.sources.splice(0, items.sources.length, ...again.sources);
    items?.set(ENVELOPE_HEADER, headerFieldsOf(again));
  }
}
