import { runOnce, withRetry } from '../../accounts/acquire.js';
import { invalidRequest } from '../../common/errors.js';
import { isSelectable } from '../../imap/commands/list.js';
import { getMetadata, setMetadata } from '../../imap/commands/metadata.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { Annotations, ListedMailbox } from '../../imap/responses/mailboxes.js';
import type { MailboxRef } from '../open-mailbox.js';
import { checkHasMetadata, parseEntries, pickEntries } from './annotation-entries.js';
import { findMailbox } from './find.js';

function findAnnotated(connection: ImapConnection, ref: MailboxRef): Promise<ListedMailbox> {
  checkHasMetadata(connection);
  return findMailbox(connection, ref);
}

async function annotationsOf(
  connection: ImapConnection,
  mailbox: ListedMailbox,
  entries?: string[],
): Promise<Annotations> {
  const found = isSelectable(mailbox) ? await getMetadata(connection, mailbox.wireName, entries) : {};
  return pickEntries(
    found,
    entries ??
      Object.keys(found)
        .filter((entry) => found[entry] !== null)
        .sort(),
  );
}

/** The entries that are named, or else all that have a value. */
export function readAnnotations(ref: MailboxRef, entries: string[] | undefined): Promise<Annotations> {
  return withRetry(ref.context, async (connection) =>
    annotationsOf(connection, await findAnnotated(connection, ref), entries),
  );
}

/** Null removes an entry. Returns all entries that have a value afterwards. */
export function changeAnnotations(ref: MailboxRef, typed: Annotations): Promise<Annotations> {
  const [entries, values] = [parseEntries(Object.keys(typed)), Object.values(typed)];
  const twice = entries.find((entry, index) => entries.indexOf(entry) !== index);
  if (twice) throw invalidRequest(`${twice} is named twice.`);
  const changes = Object.fromEntries(entries.map((entry, index) => [entry, values[index] ?? null]));
  const prepare = (connection: ImapConnection) => findAnnotated(connection, ref);
  return runOnce(ref.context, prepare, async (connection, mailbox) => {
    await setMetadata(connection, mailbox.wireName, changes);
    return annotationsOf(connection, mailbox);
  });
}
