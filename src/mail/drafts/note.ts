import { MAX_UID } from '../../imap/wire/uid-set.js';

export const NOTE_HEADER = 'X-Lemonade-Draft';

const LINK_KINDS = ['reply', 'replyAll', 'forward'] as const;
const MAX_NOTE_LENGTH = 16_384;

/** The message that a draft answers or forwards. */
export interface Link {
  kind: (typeof LINK_KINDS)[number];
  mailbox: string;
  uidValidity: number;
  uid: number;
  /** Whether the client's URL had `?uidvalidity=`. */
  showsUidValidity: boolean;
}

/** What MIME cannot say of a draft. It holds no address and no text, as another program may send it along. */
export interface Note {
  link?: Link;
  /** How each field was written, by its name. docs/formats.md lists the values. */
  forms: Record<string, unknown>;
}

export function formatNote(note: Note): string {
  const encoded = Buffer.from(JSON.stringify({ v: 1, ...note })).toString('base64url');
  return `${NOTE_HEADER}:${encoded.replace(/.{1,56}/g, ' $&\r\n')}`;
}

const isUpTo = (value: unknown, max: number): value is number =>
  typeof value === 'number' && Number.isInteger(value) && value > 0 && value <= max;

function linkIn({ kind, mailbox, uidValidity, uid, showsUidValidity }: Record<string, unknown>): Link | undefined {
  const known = LINK_KINDS.find((each) => each === kind);
  const isName = typeof mailbox === 'string' && /^[^\p{Cc}\p{Surrogate}]+$/u.test(mailbox);
  if (!known || !isName || !isUpTo(uid, MAX_UID) || !isUpTo(uidValidity, Number.MAX_SAFE_INTEGER)) return undefined;
  return { kind: known, mailbox, uidValidity, uid, showsUidValidity: showsUidValidity === true };
}

/** A draft whose note is damaged, or of a later version, opens as another program's does. */
export function parseNote(value: string): Note | undefined {
  if (value.length > MAX_NOTE_LENGTH) return undefined;
  try {
    const { v, link, forms } = JSON.parse(Buffer.from(value.replace(/\s/g, ''), 'base64url').toString());
    return v === 1 ? { link: linkIn(Object(link)), forms: Object(forms) } : undefined;
  } catch {
    return undefined;
  }
}
