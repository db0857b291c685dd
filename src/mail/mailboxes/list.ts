import { withRetry } from '../../accounts/acquire.js';
import { hasCode } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import {
  type CountedMailbox,
  hasAttribute,
  isSelectable,
  list,
  listSubscribed,
  namespaces,
} from '../../imap/commands/list.js';
import { getMetadata } from '../../imap/commands/metadata.js';
import { type Deleted, measureDeleted, status, statusOfDeleted } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { Annotations, ListedMailbox, MailboxCounts, Namespaces } from '../../imap/responses/mailboxes.js';
import { decodeMailboxName } from '../../imap/wire/mailbox-name.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import { Throttled } from '../../upstream/refusals.js';
import type { MailContext } from '../context.js';
import { leaveMailbox } from '../open-mailbox.js';
import { checkHasMetadata, pickEntries } from './annotation-entries.js';
import { inboxFirst } from './order.js';
import { mayBeGuessed, specialUses } from './special-use.js';

export interface Mailbox extends ListedMailbox, MailboxCounts {
  specialUse: string | null;
  subscribed: boolean;
  annotations?: Annotations;
  deleted?: Deleted | null;
}

/** Optional mailbox fields, fetched only on request. */
export interface Extras {
  annotations?: string[];
  deleted?: boolean;
}

const NO_COUNTS: MailboxCounts = { total: null, unseen: null, uidNext: null, uidValidity: null, highestModseq: null };
const COMMAND_BATCH_SIZE = 500;
// \Marked and \Unmarked reflect `\Recent`, which depends on the connection and not on the mailbox.
const LEFT_OUT_ATTRIBUTE = /^\\(?:(?:un)?marked|subscribed)$/i;

/** `subscribed` is what `listSubscribed` gave. */
export const isSubscribed = (listed: ListedMailbox, subscribed: Set<string>): boolean =>
  subscribed.has(listed.name) || hasAttribute(listed, '\\Subscribed');

/** Ignores a refusal (no rights, or just deleted), so the mailbox is still listed, with null for the refused fields. */
function unlessRefused<Result>(connection: ImapConnection, work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error) => {
    if (!connection.isOpen || error instanceof Throttled || hasCode(error, 'upstream_closed')) throw error;
    return undefined;
  });
}

/** Asks for what LIST did not give, in one round trip. */
async function fillIn(connection: ImapConnection, listed: CountedMailbox[], { annotations }: Extras): Promise<void> {
  async function count(mailbox: CountedMailbox): Promise<void> {
    mailbox.counts ??= await unlessRefused(connection, status(connection, mailbox.wireName));
  }
  async function annotate(mailbox: CountedMailbox): Promise<void> {
    if (annotations)
      mailbox.annotations ??= await unlessRefused(connection, getMetadata(connection, mailbox.wireName, annotations));
  }
  for (const batch of inChunks(listed.filter(isSelectable), connection.isImap2bis ? 1 : COMMAND_BATCH_SIZE)) {
    await Promise.all([...batch.map(count), ...batch.map(annotate)]);
  }
}

async function deletedIn(connection: ImapConnection, { wireName, total }: Mailbox): Promise<Deleted | null> {
  if (total === null) return null;
  if (total === 0 || (await statusOfDeleted(connection, wireName)) === 0) return { count: 0, size: 0 };
  return (await unlessRefused(connection, measureDeleted(connection, wireName))) ?? null;
}

async function complete(
  connection: ImapConnection,
  listed: CountedMailbox[],
  known: { uses: Map<string, string>; subscribed: Set<string> },
  extras: Extras,
): Promise<Mailbox[]> {
  await fillIn(connection, listed, extras);
  const mailboxes = listed.map(
    ({ counts = NO_COUNTS, annotations, ...own }): Mailbox => ({
      ...own,
      attributes: own.attributes.filter((attribute) => !LEFT_OUT_ATTRIBUTE.test(attribute)),
      specialUse: known.uses.get(own.name) ?? null,
      subscribed: isSubscribed(own, known.subscribed),
      ...counts,
      ...(extras.annotations && { annotations: pickEntries(annotations, extras.annotations) }),
    }),
  );
  if (!extras.deleted) return mailboxes;
  await leaveMailbox(connection);
  for (const mailbox of mailboxes) mailbox.deleted = await deletedIn(connection, mailbox);
  return mailboxes;
}

/** INBOX comes first, and the rest by name. */
export function listMailboxes(
  context: MailContext,
  extras: Extras,
): Promise<{ mailboxes: Mailbox[]; namespaces: Namespaces }> {
  return withRetry(context, async (connection) => {
    if (extras.annotations) checkHasMetadata(connection);
    // The counts of a mailbox that is still selected could be out of date.
    const [, subscribed, declared, byName] = await Promise.all([
      leaveMailbox(connection),
      listSubscribed(connection, '*'),
      namespaces(connection),
      list(connection, '*', { ...extras, counts: true }),
    ]);
    const listed = [...byName.values()].sort(inboxFirst);
    const personal = [{ prefix: '', delimiter: listed[0]?.delimiter ?? null }];
    return {
      mailboxes: await complete(connection, listed, { uses: specialUses(listed), subscribed }, extras),
      namespaces: declared ?? { personal, others: [], shared: [] },
    };
  });
}

/** Undefined if there is none. A name with % or * is a pattern to LIST, which then gives other mailboxes too. */
export async function lookUp(connection: ImapConnection, wireName: ByteString): Promise<ListedMailbox | undefined> {
  const listed = await connection.extensions.withFallback(() => list(connection, wireName));
  return listed.get(decodeMailboxName(wireName, connection.speaksUtf8));
}

export async function describeMailbox(
  connection: ImapConnection,
  wireName: ByteString,
  extras: Extras = {},
): Promise<Mailbox> {
  if (extras.annotations) checkHasMetadata(connection);
  const [listed, subscribed, counts] = await connection.extensions.withFallback(() =>
    Promise.all([
      list(connection, wireName),
      listSubscribed(connection, wireName),
      unlessRefused(connection, status(connection, wireName)),
    ]),
  );
  const name = decodeMailboxName(wireName, connection.speaksUtf8);
  const mailbox = listed.get(name) ?? { name, wireName, delimiter: null, attributes: [] };
  const candidates = mayBeGuessed(mailbox) ? [...(await list(connection, '*')).values()] : [mailbox];
  const [described] = await complete(
    connection,
    [{ ...mailbox, counts }],
    { uses: specialUses(candidates), subscribed },
    extras,
  );
  return described as Mailbox;
}
