import { GatewayError } from '../../common/errors.js';
import { isSelectable } from '../../imap/commands/list.js';
import { status } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { ListedMailbox } from '../../imap/responses/mailboxes.js';
import { checkUidValidity } from '../../imap/selected.js';
import type { MailboxRef } from '../open-mailbox.js';
import { wireNameOf } from '../wire-name.js';
import { lookUp } from './list.js';

/** Looks up a mailbox without selecting it, which the user may lack the right to do. */
export async function findMailbox(connection: ImapConnection, ref: MailboxRef): Promise<ListedMailbox> {
  const listed = await lookUp(connection, await wireNameOf(connection, ref.name));
  if (!listed) throw new GatewayError('mailbox_not_found', `There is no mailbox named ${JSON.stringify(ref.name)}.`);
  if (ref.uidValidity === undefined) return listed;
  const counts = isSelectable(listed) ? await status(connection, listed.wireName) : undefined;
  checkUidValidity(ref.uidValidity, counts?.uidValidity ?? 0);
  return listed;
}
