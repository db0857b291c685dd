import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import type { Summary } from '../listing/summaries.js';

export type MailEvent =
  | { type: 'ready' }
  | { type: 'added'; mailbox: string; uid: number; message: Summary }
  | ({ type: 'changed'; mailbox: string } & FlaggedMessage)
  | { type: 'removed'; mailbox: string; uid: number }
  /** The name is null for a mailbox that went during a gap. */
  | { type: 'mailboxes'; mailbox: string | null; exists: boolean }
  /** What happened cannot be told. The name is null for all mailboxes. */
  | { type: 'resync'; mailbox: string | null };

export type IdentifiedEvent = MailEvent & { id: string };

/** Beyond this many at once, a client is better served by `resync`. */
export const MAX_EVENTS = 1000;
