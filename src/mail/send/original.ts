import { sectionOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import { type Address, parseAddresses } from '../../mime/addresses.js';
import { decodeHeaderText } from '../../mime/header-text.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { canBeSentTo } from '../../mime/mailbox-address.js';
import { fetchOne, readMailbox } from '../open-mailbox.js';
import type { PinnedPlace, StoredPlace } from './outgoing.js';

/** What a reply or a forward takes from the message that it is about. */
export interface Original {
  place: PinnedPlace;
  subject: string;
  messageId: string | undefined;
  references: string[];
  /** The recipients of a reply from the address `own`, and the additional ones for reply-all. */
  replyRecipients(own: string): { authors: Address[]; others: Address[] };
}

const MAX_REFERENCES = 20;

/** Returns the raw header with its blank line, and the size of the whole message. */
export function readHeader(place: StoredPlace): Promise<{ place: PinnedPlace; header: string; size: number }> {
  const wanted = `RFC822.SIZE BODY.PEEK[HEADER]<0.${place.ref.context.limits.maxMessageText}>`;
  return readMailbox(place.ref, async (mailbox) => {
    const items = await fetchOne(mailbox, place.uid, wanted);
    const [header, size] = [sectionOf(items, 'HEADER') ?? '', Number(asSize(items.get('RFC822.SIZE')))];
    return { place: { ...place, ref: mailbox.ref }, header, size };
  });
}

export async function readOriginal(given: StoredPlace): Promise<Original> {
  const { place, header } = await readHeader(given);
  const fields = splitHeaders(header);
  const field = (wanted: string) => fields.flatMap(([name, bytes]) => (name === wanted ? [bytes] : []));
  const addresses = (name: string) => field(name).flatMap(parseAddresses).filter(canBeSentTo);
  const ids = (name: string) =>
    messageIdsIn(field(name).join(' ')).flatMap((id) => (/^[!-~]{1,900}$/.test(id) ? [`<${id}>`] : []));
  const [messageId] = ids('message-id');
  const chain = [
    ...(ids('references').length > 0 ? ids('references') : ids('in-reply-to')),
    ...(messageId ? [messageId] : []),
  ];

  return {
    place,
    subject: decodeHeaderText(field('subject')[0] ?? '').trim(),
    messageId,
    // The first id identifies the thread, and the last ones the position in it (RFC 5322 §3.6.4).
    references: [...new Set([...chain.slice(0, 1), ...chain.slice(1 - MAX_REFERENCES)])],
    replyRecipients(own) {
      const isOwn = ({ address }: Address) => address.toLowerCase() === own.toLowerCase();
      // A reply to one's own message goes to that message's recipients.
      const wanted = addresses('from').some(isOwn) ? 'to' : 'reply-to';
      const authors = addresses(wanted).length > 0 ? addresses(wanted) : addresses('from');
      const taken = new Set(authors.map(({ address }) => address.toLowerCase()));
      const others = [...addresses('to'), ...addresses('cc')];
      return { authors, others: others.filter((each) => !isOwn(each) && !taken.has(each.address.toLowerCase())) };
    },
  };
}
