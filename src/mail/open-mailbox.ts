import type { Account } from '../accounts/accounts.js';
import { runOnce, withRetry } from '../accounts/acquire.js';
import { GatewayError, invalidRequest } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import { fetchByUid } from '../imap/commands/messages.js';
import { type Access, type KnownPoint, type Selection, select, unselect } from '../imap/commands/select.js';
import type { ImapConnection } from '../imap/connection.js';
import type { FetchedItems } from '../imap/responses/fetch.js';
import { checkUidValidity } from '../imap/selected.js';
import type { ByteString } from '../imap/wire/scanner.js';
import { UidSet } from '../imap/wire/uid-set.js';
import { wireNameOf } from './wire-name.js';

/** Made anew for each request. */
export interface MailboxRef {
  account: Account;
  name: string;
  /**
   * What the caller believes it to be. If that is out of date, its UIDs mean other messages, so nothing is done.
   * Opening the mailbox fills it in, so that a request's later steps cannot land in another mailbox of the same name.
   */
  uidValidity?: number;
  /** Whether the caller can do with message numbers where there are no UIDs, or has given one. */
  numbers?: 'accepted' | 'given';
  /** Opening the mailbox fills it in: what stands for a UID in this request is a message number. */
  isNumbered?: boolean;
}

export interface OpenMailbox extends Selection {
  connection: ImapConnection;
  wireName: ByteString;
}

// In case a server lets a connection go on in an INBOX that was renamed.
const MAX_SELECTED_MS = 10 * SECOND;
// Dovecot can spoil a new INBOX's index at any command but SELECT from a connection that still has the renamed one.
const MAX_UNCONFIRMED_MS = SECOND;

const lastOpened = new WeakMap<ImapConnection, { ref: MailboxRef; mailbox: OpenMailbox }>();

export const messageNotFound = (uid: number) =>
  new GatewayError('message_not_found', `The mailbox has no message with the UID ${uid}.`);

function checkNumbering({ isImap2bis }: ImapConnection, ref: MailboxRef): void {
  ref.isNumbered = isImap2bis;
  if (!isImap2bis && ref.numbers === 'given') throw invalidRequest('by=number is only for a server that has no UIDs.');
  if (!isImap2bis || ref.numbers) return;
  const why = 'This needs UIDs, and the mail server speaks IMAP2bis, which has none.';
  throw new GatewayError('not_supported', `${why} A listing gives message numbers, which a GET takes with by=number.`);
}

function checkMayChange({ isReadOnly, permanentFlags, keepsUids }: Selection, access: Access): void {
  // A shared mailbox that is read-only may still keep each reader's own flags.
  if (isReadOnly && !(access === 'flag' && permanentFlags?.length))
    throw new GatewayError('not_allowed', 'The mailbox is read-only.');
  if (!keepsUids)
    throw new GatewayError('not_supported', 'The mailbox does not keep its UIDs, so a change could hit other mail.');
}

/** INBOX, where the connection has it from an earlier request, as of the server's last news. Its name never passes on. */
export function keptInbox(connection: ImapConnection, ref: MailboxRef): OpenMailbox | undefined {
  const { wireName, openedAt = 0, provenAt = 0, state } = connection.selected ?? {};
  const isFresh = Date.now() < Math.min(openedAt + MAX_SELECTED_MS, provenAt + MAX_UNCONFIRMED_MS);
  if (!state || ref.name !== 'INBOX' || wireName !== 'INBOX' || !isFresh) return undefined;
  const isSame = state.keepsUids && (ref.uidValidity ?? state.uidValidity) === state.uidValidity;
  if (!isSame || connection.isImap2bis || ref.numbers === 'given') return undefined;
  return { ...state, connection, wireName, uidNext: null };
}

// Selected anew for every request: the name may have passed to another mailbox since the connection last used it.
export async function openMailbox(
  connection: ImapConnection,
  ref: MailboxRef,
  access: Access,
  since?: KnownPoint,
): Promise<OpenMailbox> {
  const last = lastOpened.get(connection);
  if (last?.ref === ref && access === 'read') return last.mailbox;
  checkNumbering(connection, ref);
  lastOpened.delete(connection);
  const wireName = await wireNameOf(connection, ref.name);
  const selection = await select(connection, wireName, access, { since });
  checkUidValidity(ref.uidValidity, selection.uidValidity);
  if (access !== 'read') checkMayChange(selection, access);
  const mailbox = { ...selection, connection, wireName };
  ref.uidValidity = selection.uidValidity;
  lastOpened.set(connection, { ref, mailbox });
  return mailbox;
}

export async function leaveMailbox(connection: ImapConnection): Promise<void> {
  lastOpened.delete(connection);
  await unselect(connection);
}

export function readMailbox<Result>(ref: MailboxRef, work: (mailbox: OpenMailbox) => Promise<Result>): Promise<Result> {
  return withRetry(ref.account, async (connection) => work(await openMailbox(connection, ref, 'read')));
}

export function changeMailbox<Result>(
  ref: MailboxRef,
  work: (mailbox: OpenMailbox) => Promise<Result>,
  access: Access = 'write',
): Promise<Result> {
  const open = (connection: ImapConnection) => openMailbox(connection, ref, access);
  return runOnce(ref.account, open, (_, mailbox) => work(mailbox));
}

/** `items` are names such as `FLAGS RFC822.SIZE`. */
export async function fetchOne({ connection, total }: OpenMailbox, uid: number, items: string): Promise<FetchedItems> {
  if (connection.isImap2bis && uid > total) throw messageNotFound(uid);
  const [[, fetched] = []] = await fetchByUid(connection, UidSet.of([uid]), `(UID ${items})`);
  if (!fetched) throw messageNotFound(uid);
  return fetched;
}
