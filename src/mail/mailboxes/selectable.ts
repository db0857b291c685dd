import { withRetry } from '../../accounts/acquire.js';
import { GatewayError } from '../../common/errors.js';
import { type CountedMailbox, isSelectable, list } from '../../imap/commands/list.js';
import type { MailContext } from '../context.js';
import { leaveMailbox } from '../open-mailbox.js';
import { inboxFirst } from './order.js';
import { specialUses } from './special-use.js';

/** A mailbox that can hold messages. */
export type Selectable = CountedMailbox & { specialUse: string | null };

export interface MailboxList {
  /** INBOX comes first, and the rest by name. */
  mailboxes: Selectable[];
  isGmail: boolean;
  hasListStatus: boolean;
}

/** With `counts`, a server that has LIST-STATUS counts the mailboxes too. */
export function readMailboxList(context: MailContext, { counts = false } = {}): Promise<MailboxList> {
  return withRetry(context, async (connection) => {
    // The counts of a mailbox that is still selected could be out of date.
    const [, byName] = await Promise.all([counts && leaveMailbox(connection), list(connection, '*', { counts })]);
    const listed = [...byName.values()];
    const uses = specialUses(listed);
    const mailboxes = listed
      .filter(isSelectable)
      .map((mailbox) => ({ ...mailbox, specialUse: uses.get(mailbox.name) ?? null }))
      .sort(inboxFirst);
    return { mailboxes, isGmail: connection.offers('X-GM-EXT-1'), hasListStatus: connection.offers('LIST-STATUS') };
  });
}

export const listSelectable = async (context: MailContext): Promise<Selectable[]> =>
  (await readMailboxList(context)).mailboxes;

/** Each of `wanted` is a name, or a special use such as `\Sent`. The result keeps the order of `all`, without repeats. */
export function chooseMailboxes(all: Selectable[], wanted: string[], { mustExist = true } = {}): Selectable[] {
  const chosen = new Set<Selectable>();
  for (const typed of wanted) {
    const found = findMailboxes(all, typed);
    if (mustExist && found.length === 0)
      throw new GatewayError('mailbox_not_found', `The account has no mailbox ${JSON.stringify(typed)}.`);
    for (const mailbox of found) chosen.add(mailbox);
  }
  return all.filter((mailbox) => chosen.has(mailbox));
}

function findMailboxes(all: Selectable[], typed: string): Selectable[] {
  const named =
    all.find(({ name }) => name === typed) ?? all.find(({ name }) => name.normalize() === typed.normalize());
  return named ? [named] : all.filter(({ specialUse }) => specialUse?.toLowerCase() === typed.toLowerCase());
}
