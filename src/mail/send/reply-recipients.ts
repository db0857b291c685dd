import type { Address } from '../../mime/addresses.js';
import { addressesFrom, canBeSentTo } from '../../mime/mailbox-address.js';

export interface ReplyRecipients {
  authors: Address[];
  /** The additional ones for reply-all. */
  others: Address[];
}

const keyOf = (each: Address): string => addressesFrom(each, 'to')[0]?.address.toLowerCase() ?? '';

/** Each address once, and none of those in `taken`. */
export function distinct(addresses: Address[], taken: Address[] = []): Address[] {
  const seen = new Set(taken.map(keyOf));
  return addresses.filter((each) => !seen.has(keyOf(each)) && seen.add(keyOf(each)));
}

/** The sender and the login. A login without a domain is taken to be in the sender's. */
export function ownAddresses(from: string, login: string): Address[] {
  const ofLogin = login.includes('@') ? login : login + from.slice(from.lastIndexOf('@'));
  return [from, ofLogin].map((address) => ({ name: null, address })).filter(canBeSentTo);
}

/** `field` gives the valid addresses in one of the original's headers. */
export function replyRecipients(field: (name: string) => Address[], own: Address[]): ReplyRecipients {
  const othersIn = (name: string) => distinct(field(name), own);
  const isOwnMessage = distinct(field('from')).length > othersIn('from').length;
  const choices = (isOwnMessage ? ['reply-to', 'to', 'cc', 'from'] : ['reply-to', 'from']).map(othersIn);
  // Only a note to oneself is answered to oneself. Blind recipients are never made visible.
  const isNote = isOwnMessage && field('to').length > 0 && othersIn('bcc').length === 0;
  const authors = choices.find(({ length }) => length > 0) ?? (isNote ? distinct(field('to')) : []);
  return { authors, others: distinct([...field('to'), ...field('cc')], [...own, ...authors]) };
}
