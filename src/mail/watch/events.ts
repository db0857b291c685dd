import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import type { Summary } from '../listing/summaries.js';

export type MailEvent =
  | { type: 'ready' }
  | { type: 'added'; mailbox: string; uid: number; message: Summary }
  | ({ type: 'changed'; mailbox: string } & FlaggedMessage)
  | { type: 'removed'; mailbox: string; uid: number }
  /** `mailbox` is null for a mailbox that was deleted while the client was disconnected. */
  | { type: 'mailboxes'; mailbox: string | null; exists: boolean }
  /** The changes are unknown, so the client must reload. `mailbox` is null for all mailboxes. */
  | { type: 'resync'; mailbox: string | null };

export type IdentifiedEvent = MailEvent & { id: string };

/** Whether the mail server answers. It has the id of the event before it. */
export type UpstreamEvent = { type: 'upstream'; reachable: boolean; id: string };

/** Beyond this many at once, a client is better served by `resync`. */
export const MAX_EVENTS = 1000;

/** A listener's events of INBOX and of the mailbox that it has chosen never wait for those of other mailboxes. */
export const isUrgentFor = ({ chosen }: { chosen: string | undefined }, name: string | null): boolean =>
  name === 'INBOX' || name === chosen;
