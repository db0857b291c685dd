import { sectionOf } from '../../imap/responses/fetch.js';
import { asSize } from '../../imap/responses/values.js';
import { type Address, parseAddresses } from '../../mime/addresses.js';
import { decodeHeaderText } from '../../mime/header-text.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { canBeSentTo } from '../../mime/mailbox-address.js';
import { fetchOne, readMailbox } from '../open-mailbox.js';
import type { StoredPlace } from './outgoing.js';

/** What a reply or a forward takes from the message that it is about. */
export interface Original {
  subject: string;
  messageId: string | undefined;
  references: string[];
  /** Who is to get a reply from `own`, and who else saw it. */
  audienceFor(own: string): { authors: Address[]; others: Address[] };
}

const MAX_REFERENCES = 20;

/** The header is in bytes, with its blank line. The size is that of the whole message. */
export async function readHeader({ ref, uid }: StoredPlace): Promise<{ header: string; size: number }> {
  const wanted = `RFC822.SIZE BODY.PEEK[HEADER]<0.${ref.account.limits.maxMessageText}>`;
  const items = await readMailbox(ref, (open) => fetchOne(open, uid, wanted));
  return { header: sectionOf(items, 'HEADER') ?? '', size: Number(asSize(items.get('RFC822.SIZE'))) };
}

export async function readOriginal(place: StoredPlace): Promise<Original> {
  const fields = splitHeaders((await readHeader(place)).header);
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
    subject: decodeHeaderText(field('subject')[0] ?? '').trim(),
    messageId,
    // The first tells the thread, and the last the place in it.
    references: [...new Set([...chain.slice(0, 1), ...chain.slice(1 - MAX_REFERENCES)])],
    audienceFor(own) {
      const isOwn = ({ address }: Address) => address.toLowerCase() === own.toLowerCase();
      // A reply to one's own message goes to those who got that.
      const wanted = addresses('from').some(isOwn) ? 'to' : 'reply-to';
      const authors = addresses(wanted).length > 0 ? addresses(wanted) : addresses('from');
      const taken = new Set(authors.map(({ address }) => address.toLowerCase()));
      const others = [...addresses('to'), ...addresses('cc')];
      return { authors, others: others.filter((each) => !isOwn(each) && !taken.has(each.address.toLowerCase())) };
    },
  };
}
