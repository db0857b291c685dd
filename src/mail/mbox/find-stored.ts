import { fetchByUid } from '../../imap/commands/messages.js';
import { existingUids } from '../../imap/commands/search.js';
import { headerFieldsOf, receivedAtOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { firstFieldsOf } from '../../mime/mbox/metadata.js';
import { type MailboxRef, readMailbox, requireMemory } from '../open-mailbox.js';
import type { FileMessage } from './file-reader.js';

interface Traits {
  id: string;
  time: number | undefined;
  size: number;
}

const ITEMS = '(UID INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER.FIELDS (MESSAGE-ID)])';
const BYTES_PER_ARRIVAL = 1000;

// From the surest down. Bytes cannot be compared: a server may rewrite a message, add an id, or replace a future date.
const LIKENESSES: ((sent: Traits, stored: Traits) => boolean)[] = [
  (sent, stored) => sent.id === stored.id && sent.size === stored.size && sent.time === stored.time,
  (sent, stored) => sent.id === stored.id && sent.size === stored.size,
  (sent, stored) => sent.id === stored.id && sent.id !== '',
  (sent, stored) => sent.id === '' && sent.time !== undefined && sent.time === stored.time,
];

const idIn = (header: string): string => firstFieldsOf(header).get('message-id')?.replace(/\s/g, '') ?? '';

/** Looks for messages among those that have arrived since `uidNext`, except `taken`. Gives UIDs by position. */
export async function findStored(
  ref: MailboxRef,
  messages: FileMessage[],
  uidNext: number,
  taken: ReadonlySet<number | null>,
): Promise<Map<number, number>> {
  const fetched = await readMailbox(ref, async (mailbox) => {
    const { connection, total } = mailbox;
    const uids = total === 0 ? [] : await existingUids(connection, UidSet.ofRanges([[uidNext, MAX_UID]]));
    requireMemory(mailbox, BYTES_PER_ARRIVAL, uids.length);
    return fetchByUid(connection, UidSet.of(uids.filter((uid) => !taken.has(uid))), ITEMS);
  });
  const arrivals = fetched.map(([uid, items]) => ({
    uid,
    id: idIn(headerFieldsOf(items) ?? ''),
    time: receivedAtOf(items)?.getTime(),
    size: Number(asSize(items.get('RFC822.SIZE'))),
  }));
  const sent = messages.map(({ position, head, date, size }) => ({
    position,
    id: idIn(head),
    time: date?.getTime(),
    size,
  }));
  const found = new Map<number, number>();
  for (const isLike of LIKENESSES) {
    for (const message of sent.filter(({ position }) => !found.has(position))) {
      const index = arrivals.findIndex((arrival) => isLike(message, arrival));
      for (const { uid } of index < 0 ? [] : arrivals.splice(index, 1)) found.set(message.position, uid);
    }
  }
  return found;
}
