import { runOnce, withRetry } from '../../accounts/acquire.js';
import { hasRight, type Scope } from '../../accounts/scope.js';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { isSelectable } from '../../imap/commands/list.js';
import { getMetadata, setMetadata } from '../../imap/commands/metadata.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { Annotations, ListedMailbox } from '../../imap/responses/mailboxes.js';
import type { MailboxRef } from '../open-mailbox.js';
import { checkHasMetadata, parseEntries, pickEntries } from './annotation-entries.js';
import { findMailbox } from './find.js';

const SPECIAL_USE = '/private/specialuse';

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

/**
 * A mailbox's special use can be set as an annotation (RFC 6154 §4). A token could thus turn any mailbox into Drafts and
 * open its mail, or have the account's sent mail filed in one of its own.
 */
function checkMaySetUse(scope: Scope | undefined): void {
  if (hasRight(scope, 'read') && !scope?.mailboxes) return;
  throw new GatewayError('not_allowed', `To change ${SPECIAL_USE}, a token needs read, and all mailboxes.`);
}

/** Null removes an entry. Returns the entries that have a value afterwards: without `read`, only those it has set. */
export function changeAnnotations(ref: MailboxRef, typed: Annotations): Promise<Annotations> {
  const [entries, values] = [parseEntries(Object.keys(typed)), Object.values(typed)];
  const twice = entries.find((entry, index) => entries.indexOf(entry) !== index);
  if (twice) throw invalidRequest(`${twice} is named twice.`);
  const { scope } = ref.context;
  if (entries.includes(SPECIAL_USE)) checkMaySetUse(scope);
  const changes = Object.fromEntries(entries.map((entry, index) => [entry, values[index] ?? null]));
  const prepare = (connection: ImapConnection) => findAnnotated(connection, ref);
  return runOnce(ref.context, prepare, async (connection, mailbox) => {
    await setMetadata(connection, mailbox.wireName, changes);
    const set = entries.filter((entry) => changes[entry] !== null);
    return hasRight(scope, 'read') ? annotationsOf(connection, mailbox) : pickEntries(changes, set);
  });
}
