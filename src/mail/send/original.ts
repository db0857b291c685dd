import { sectionOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import { type Address, parseAddresses } from '../../mime/addresses.js';
import { withoutComments } from '../../mime/comments.js';
import { decodeHeaderText } from '../../mime/header-text.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { canBeSentTo } from '../../mime/mailbox-address.js';
import { fetchOne, readMailbox } from '../open-mailbox.js';
import type { PinnedPlace, StoredPlace } from './outgoing.js';
import { type ReplyRecipients, replyRecipients } from './reply-recipients.js';

/** What a reply or a forward takes from the message that it is about. */
export interface Original {
  place: PinnedPlace;
  subject: string;
  messageId: string | undefined;
  references: string[];
  /** The recipients of a reply from the user whose addresses are `own`. */
  replyRecipients(own: Address[]): ReplyRecipients;
}

const MAX_REFERENCES = 20;

/** Some programs write ids without brackets. Among several words, which may be prose, an id needs its `@`. */
function idsIn(field: string): string[] {
  if (field.includes('<')) return messageIdsIn(field);
  const words = withoutComments(field).match(/[^\s,>]+/g) ?? [];
  return words.length === 1 ? words : words.filter((word) => word.includes('@'));
}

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
    idsIn(field(name).join(' ')).flatMap((id) => (/^[!-~]{1,900}$/.test(id) ? [`<${id}>`] : []));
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
    replyRecipients: (own) => replyRecipients(addresses, own),
  };
}
