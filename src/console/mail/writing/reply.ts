import type { Address, Message } from '../../../client/index.js';
import { addressList, fullTime, names } from '../../format.js';

export type ReplyKind = 'reply' | 'replyAll' | 'forward';

/** The address at which the user got or sent a message. A user name that is not an address is often its local part. */
export function ownAddressIn(message: Message, user: string, mailbox: string): Address | undefined {
  const authors = mailbox === 'INBOX' ? [] : message.from;
  return [...message.to, ...message.cc, ...authors].find(({ address }) =>
    address.toLowerCase().startsWith(`${user.toLowerCase()}@`),
  );
}

export function replyFields(kind: ReplyKind, message: Message, own: string) {
  const subject = message.subject ?? '';
  if (kind === 'forward') return { subject: /^fwd?:/i.test(subject) ? subject : `Fwd: ${subject}` };
  const isOwn = ({ address }: Address) => address.toLowerCase() === own.toLowerCase();
  const others = (all: Address[], taken: Address[] = []) => {
    const seen = new Set([own, ...taken.map(({ address }) => address)].map((address) => address.toLowerCase()));
    return all.filter(({ address }) => !seen.has(address.toLowerCase()) && seen.add(address.toLowerCase()));
  };
  const choices = [message.replyTo, ...(message.from.some(isOwn) ? [message.to, message.cc] : [message.from])];
  const to = choices.map((each) => others(each)).find(({ length }) => length > 0) ?? message.to;
  const cc = kind === 'replyAll' ? others([...message.to, ...message.cc], to) : [];
  return { to: addressList(to), cc: addressList(cc), subject: /^re:/i.test(subject) ? subject : `Re: ${subject}` };
}

/** Stands in for the gateway's quotation until the draft is first saved. */
export function quotationPreview(kind: ReplyKind, message: Message): string {
  const lines = `${message.text?.trimEnd() ?? ''}${message.truncated ? '\n[…]' : ''}`.split(/\r?\n/);
  const heading = `On ${fullTime(message.date ?? message.receivedAt)}, ${names(message.from) || 'someone'} wrote:`;
  return [heading, ...(kind === 'forward' ? ['', ...lines] : lines.map((line) => `> ${line}`)), ''].join('\n');
}
