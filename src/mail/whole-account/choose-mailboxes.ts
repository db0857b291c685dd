import { withRetry } from '../../accounts/acquire.js';
import { GatewayError } from '../../common/errors.js';
import { isSelectable, list } from '../../imap/commands/list.js';
import type { ListedMailbox } from '../../imap/responses/mailboxes.js';
import type { MailContext } from '../context.js';
import { inboxFirst } from '../mailboxes/order.js';
import { specialUses } from '../mailboxes/special-use.js';

export type WithUse<Listed extends ListedMailbox = ListedMailbox> = Listed & { specialUse: string | null };

/** The mailboxes that can hold messages. INBOX comes first, and the rest by name. */
export function selectableAmong<Listed extends ListedMailbox>(listed: Listed[]): WithUse<Listed>[] {
  const uses = specialUses(listed);
  return listed
    .filter(isSelectable)
    .map((mailbox) => ({ ...mailbox, specialUse: uses.get(mailbox.name) ?? null }))
    .sort(inboxFirst);
}

export function listSelectable(context: MailContext): Promise<WithUse[]> {
  return withRetry(context, async (connection) => selectableAmong([...(await list(connection, '*')).values()]));
}

/** Each of `wanted` is a name, or a special use such as `\Sent`. The result keeps the order of `all`, without repeats. */
export function chooseMailboxes<Mailbox extends WithUse>(all: Mailbox[], wanted: string[]): Mailbox[] {
  const chosen = new Set(wanted.flatMap((typed) => findMailboxes(all, typed)));
  return all.filter((mailbox) => chosen.has(mailbox));
}

function findMailboxes<Mailbox extends WithUse>(all: Mailbox[], typed: string): Mailbox[] {
  const named =
    all.find(({ name }) => name === typed) ?? all.find(({ name }) => name.normalize() === typed.normalize());
  const found = named ? [named] : all.filter(({ specialUse }) => specialUse?.toLowerCase() === typed.toLowerCase());
  if (found.length > 0) return found;
  throw new GatewayError('mailbox_not_found', `The account has no mailbox ${JSON.stringify(typed)}.`);
}
