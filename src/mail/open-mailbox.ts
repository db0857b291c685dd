import { runOnce, withRetry } from '../accounts/acquire.js';
import { GatewayError, invalidRequest } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { fetchByUid } from '../imap/commands/messages.js';
import {
  type Access,
  hasCondstore,
  type KnownPoint,
  type Selection,
  type SelectOptions,
  select,
  unselect,
} from '../imap/commands/select.js';
import type { ImapConnection } from '../imap/connection.js';
import type { FetchedItems } from '../imap/responses/fetch.js';
import { checkUidValidity, type MailboxState, type Selected } from '../imap/selected.js';
import type { ByteString } from '../imap/wire/scanner.js';
import { UidSet } from '../imap/wire/uid-set.js';
import type { MailContext } from './context.js';
import { wireNameOf } from './wire-name.js';

/** A mailbox as one request names it. */
export interface MailboxRef {
  readonly context: MailContext;
  readonly name: string;
  /** The expected UIDVALIDITY. On a mismatch the caller's UIDs are stale, and nothing is done. */
  readonly uidValidity?: number;
  /** For a server without UIDs: whether the caller accepts message numbers in their place, or has given one. */
  readonly numbers?: 'accepted' | 'given';
}

/**
 * What opening a mailbox returns. A request's later steps use it, so that they cannot land in another mailbox that has
 * taken the name meanwhile.
 */
export interface PinnedRef extends MailboxRef {
  readonly uidValidity: number;
  /** The server has no UIDs, so each "UID" in this request is a message number. */
  readonly isNumbered: boolean;
  /** A UID means the same message for as long as `uidValidity` stays. */
  readonly keepsUids: boolean;
}

export interface OpenMailbox extends Selection {
  ref: PinnedRef;
  connection: ImapConnection;
  wireName: ByteString;
}

const NEGLIGIBLE_MEMORY = 256 * KiB;

// Lets the steps of one request share a SELECT.
const lastOpened = new WeakMap<ImapConnection, OpenMailbox>();

// The mailboxes that are open in a pipeline, for as long as `whilePipelined` runs.
const pipelined = new WeakMap<MailboxRef, OpenMailbox>();

export const messageNotFound = (uid: number) =>
  new GatewayError('message_not_found', `The mailbox has no message with the UID ${uid}.`);

function checkNumbering({ isImap2bis }: ImapConnection, ref: MailboxRef): void {
  if (!isImap2bis && ref.numbers === 'given') throw invalidRequest('by=number is only for a server that has no UIDs.');
  if (!isImap2bis || ref.numbers) return;
  const why = 'This needs UIDs, and the mail server speaks IMAP2bis, which has none.';
  throw new GatewayError('not_supported', `${why} A listing gives message numbers, which a GET takes with by=number.`);
}

export const isPinned = (ref: MailboxRef): ref is PinnedRef => 'isNumbered' in ref;

export function pin(
  ref: MailboxRef,
  { uidValidity, keepsUids }: MailboxState,
  { isImap2bis }: ImapConnection,
): PinnedRef {
  return isPinned(ref)
    ? ref
    : { ...ref, uidValidity, isNumbered: isImap2bis, keepsUids: keepsUids && !isImap2bis && uidValidity > 0 };
}

function checkMayChange({ isReadOnly, permanentFlags, keepsUids }: Selection, access: Access): void {
  // A shared mailbox that is read-only may still keep each reader's own flags.
  if (isReadOnly && !(access === 'flag' && permanentFlags?.length))
    throw new GatewayError('not_allowed', 'The mailbox is read-only.');
  if (!keepsUids)
    throw new GatewayError('not_supported', 'The mailbox does not keep its UIDs, so a change could hit other mail.');
}

/** The connection's record of this mailbox, if it has stayed selected since a request opened it. */
export function stillSelected(connection: ImapConnection, name: string): Selected | undefined {
  const [last, { selected }] = [lastOpened.get(connection), connection];
  return last?.ref.name === name && selected?.isOpen && selected.wireName === last.wireName ? selected : undefined;
}

/** For choosing among a pool's idle connections. */
export const hasSelected = (name: string) => (connection: ImapConnection) =>
  stillSelected(connection, name) !== undefined;

/** Sends the SELECT at once, and checks its result. `refOf` is called when that has come. */
export async function selectMailbox(
  connection: ImapConnection,
  wireName: ByteString,
  refOf: () => MailboxRef,
  access: Access,
  options: SelectOptions,
): Promise<OpenMailbox> {
  lastOpened.delete(connection);
  const selection = await select(connection, wireName, access, options);
  const ref = refOf();
  checkUidValidity(ref.uidValidity, selection.uidValidity);
  if (access !== 'read') checkMayChange(selection, access);
  const mailbox = { ...selection, ref: pin(ref, selection, connection), connection, wireName };
  lastOpened.set(connection, mailbox);
  return mailbox;
}

// Every request selects again: the name may have passed to another mailbox since the connection last used it.
export async function openMailbox(
  connection: ImapConnection,
  ref: MailboxRef,
  access: Access,
  since?: KnownPoint,
): Promise<OpenMailbox> {
  const last = lastOpened.get(connection);
  const isCurrent = last?.highestModseq === null || hasCondstore(connection);
  if (last?.ref === ref && access === 'read' && isCurrent) return last;
  checkNumbering(connection, ref);
  const wireName = await wireNameOf(connection, ref.name);
  return connection.extensions.withFallback(() => selectMailbox(connection, wireName, () => ref, access, { since }));
}

/** For work that holds something for every message. Call it in a repeatable step, since it may have to wait. */
export function requireMemory({ ref, total }: OpenMailbox, bytesEach: number, count = total): void {
  if (count * bytesEach > NEGLIGIBLE_MEMORY) ref.context.memory.require(count * bytesEach);
}

export async function leaveMailbox(connection: ImapConnection): Promise<void> {
  lastOpened.delete(connection);
  await unselect(connection);
}

/**
 * The wire name of a mailbox to append to. Any selected mailbox is left, as another program may have renamed or deleted
 * it. Dovecot would still take the name for that mailbox, or store the message and close the connection without an answer.
 */
export async function prepareAppend(connection: ImapConnection, name: string): Promise<ByteString> {
  const wireName = await wireNameOf(connection, name);
  if (!connection.isImap2bis) await leaveMailbox(connection);
  return wireName;
}

export function readMailbox<Result>(ref: MailboxRef, work: (mailbox: OpenMailbox) => Promise<Result>): Promise<Result> {
  const open = pipelined.get(ref);
  if (open) return work(open);
  return withRetry(ref.context, async (connection) => work(await openMailbox(connection, ref, 'read')), {
    prefers: hasSelected(ref.name),
  });
}

/** Call before another mailbox is selected by any means but `openMailbox`. */
export function forgetOpened(connection: ImapConnection): void {
  lastOpened.delete(connection);
}

/** Runs `work` on a view of a `MailboxPipeline`. Meanwhile `readMailbox` uses that view, and takes no connection. */
export async function whilePipelined<Result>(
  { ref, ...opened }: Omit<OpenMailbox, 'ref'> & { ref: MailboxRef },
  work: (mailbox: OpenMailbox) => Promise<Result>,
): Promise<Result> {
  const mailbox = { ...opened, ref: pin(ref, opened, opened.connection) };
  pipelined.set(mailbox.ref, mailbox);
  try {
    return await work(mailbox);
  } finally {
    pipelined.delete(mailbox.ref);
  }
}

export function changeMailbox<Result>(
  ref: MailboxRef,
  work: (mailbox: OpenMailbox) => Promise<Result>,
  access: Access = 'write',
): Promise<Result> {
  const open = (connection: ImapConnection) => openMailbox(connection, ref, access);
  return runOnce(ref.context, open, (_, mailbox) => work(mailbox), { prefers: hasSelected(ref.name) });
}

/** `items` are names such as `FLAGS RFC822.SIZE`. */
export async function fetchOne({ connection, total }: OpenMailbox, uid: number, items: string): Promise<FetchedItems> {
  if (connection.isImap2bis && uid > total) throw messageNotFound(uid);
  const [[, fetched] = []] = await fetchByUid(connection, UidSet.of([uid]), `(UID ${items})`);
  if (!fetched) throw messageNotFound(uid);
  return fetched;
}
