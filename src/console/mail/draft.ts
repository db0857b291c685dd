import type { Address, Message } from '../../client/index.js';
import { addressList, fullTime, names } from '../format.js';
import { client } from '../session.js';
import { createStore } from '../store.js';
import type { MessageRef } from './actions.js';
import { withUidValidity } from './attachments.js';

export type Field = 'from' | 'to' | 'cc' | 'bcc' | 'subject' | 'text';

export interface Draft {
  user: string;
  /** The `Idempotency-Key` of every attempt to send this draft, so it cannot be sent twice. */
  key: string;
  fields: Record<Field, string>;
  files: File[];
  about?: { reply: string } | { forward: string };
  isEdited?: boolean;
}

/** The open draft. It survives the end of a session, and reappears when the same user logs in. */
export const draft = createStore<Draft | undefined>(undefined);

/** Whether a draft will reappear when its writer logs in again. It tells nothing of the writer or the text. */
export const hasKeptDraft = (): boolean => draft.get() !== undefined;

addEventListener('beforeunload', (event) => draft.get()?.isEdited && event.preventDefault());

export const newKey = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-');

export function beginDraft(user: string, fields: Partial<Draft['fields']> = {}, about?: Draft['about']): void {
  const empty = { from: user.includes('@') ? user : '', to: '', cc: '', bcc: '', subject: '', text: '' };
  draft.set({ user, key: newKey(), fields: { ...empty, ...fields }, files: [], about });
}

export function beginReply(
  kind: 'reply' | 'replyAll' | 'forward',
  user: string,
  place: MessageRef,
  message: Message,
): void {
  const href = withUidValidity(client.hrefOf(place.mailbox, place.uid), place);
  const subject = message.subject ?? '';
  // A user name that is not an address is often the local part of one.
  const authors = place.mailbox === 'INBOX' ? [] : message.from;
  const guessed = [...message.to, ...message.cc, ...authors].find(({ address }) =>
    address.toLowerCase().startsWith(`${user.toLowerCase()}@`),
  );
  const from = user.includes('@') ? user : (guessed?.address ?? '');
  const isOwn = ({ address }: Address) => address.toLowerCase() === from.toLowerCase();
  if (kind === 'forward') {
    beginDraft(user, { from, subject: /^fwd?:/i.test(subject) ? subject : `Fwd: ${subject}` }, { forward: href });
    return;
  }
  const others = (all: Address[], taken: Address[] = []) => {
    const seen = new Set([from, ...taken.map(({ address }) => address)].map((address) => address.toLowerCase()));
    return all.filter(({ address }) => !seen.has(address.toLowerCase()) && seen.add(address.toLowerCase()));
  };
  const choices = [message.replyTo, ...(message.from.some(isOwn) ? [message.to, message.cc] : [message.from])];
  const to = choices.map((each) => others(each)).find(({ length }) => length > 0) ?? message.to;
  const cc = kind === 'replyAll' ? others([...message.to, ...message.cc], to) : [];
  const quoted = (message.text ?? '')
    .trimEnd()
    .split(/\r?\n/)
    .map((line) => `> ${line}`);
  const text = [
    '',
    '',
    `On ${fullTime(message.date ?? message.receivedAt)}, ${names(message.from)} wrote:`,
    ...quoted,
    '',
  ].join('\n');
  const fields = { from, to: addressList(to), cc: addressList(cc), text };
  beginDraft(user, { ...fields, subject: /^re:/i.test(subject) ? subject : `Re: ${subject}` }, { reply: href });
}

/** The `/outbox` body: JSON, or a multipart form if there are files. */
export function bodyOf({ fields, files, about }: Draft) {
  const given = { ...fields, ...about };
  if (files.length === 0) return given;
  const form = new FormData();
  // A form's empty field counts as unset, and a reply's `to` would then be filled in.
  for (const [name, value] of Object.entries(given)) form.append(name, name === 'to' ? value || ' ' : value);
  for (const file of files) form.append('file', file);
  return form;
}
