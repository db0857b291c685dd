import type { Address, Mailbox } from '../client/index.js';

export const count = (number: number): string => number.toLocaleString();

export const counted = (number: number, noun: string): string => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

export function size(bytes: number): string {
  if (bytes < 1024) return counted(bytes, 'byte');
  const step = Math.min(4, Math.floor(Math.log2(bytes) / 10));
  const amount = (bytes / 1024 ** step).toLocaleString(undefined, { maximumFractionDigits: 1 });
  return `${amount} ${['KiB', 'MiB', 'GiB', 'TiB'][step - 1]}`;
}

const formatter = (options: Intl.DateTimeFormatOptions) => new Intl.DateTimeFormat(undefined, options);
const TIME = formatter({ timeStyle: 'short' });
const DAY = formatter({ month: 'short', day: 'numeric' });
const DATE = formatter({ dateStyle: 'medium' });
const FULL = formatter({ dateStyle: 'medium', timeStyle: 'short' });

export function shortTime(time: string | null): string {
  if (!time) return '';
  const [date, now] = [new Date(time), new Date()];
  const isToday = date.toDateString() === now.toDateString();
  return (isToday ? TIME : date.getFullYear() === now.getFullYear() ? DAY : DATE).format(date);
}

export const fullTime = (time: string | null): string => (time ? FULL.format(new Date(time)) : '');

export const names = (addresses: Address[]): string => addresses.map(({ name, address }) => name || address).join(', ');

/** Formats addresses for an input field. */
export function addressList(addresses: Address[]): string {
  const quoted = (name: string) => (/^[\p{L}\d .'-]*$/u.test(name) ? name : `"${name.replace(/["\\]/g, '\\$&')}"`);
  return addresses.map(({ name, address }) => (name ? `${quoted(name)} <${address}>` : address)).join(', ');
}

/** Strips bidi control characters, which could make `gpj.exe` read as `exe.jpg`. */
export const fileName = (name: string | null): string => name?.replace(/\p{Bidi_Control}/gu, '') || 'Attachment';

export const subjectOf = ({ subject }: { subject: string | null }): string => subject || '(no subject)';

export const mailboxTitle = (name: string): string => (name === 'INBOX' ? 'Inbox' : name);

export const isOpenable = ({ total }: Mailbox): boolean => total !== null;
