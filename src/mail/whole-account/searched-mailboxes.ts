import { hasAttribute } from '../../imap/commands/list.js';
import type { MailContext } from '../context.js';
import { chooseMailboxes, readMailboxList, type Selectable } from '../mailboxes/selectable.js';

/** The mailboxes that a search of the account reads. */
export interface SearchedMailboxes {
  mailboxes: Selectable[];
  /** One message may be in several of them, and must be shown once. */
  overlaps: boolean;
}

// These show messages that are stored elsewhere (RFC 6154 section 2, RFC 8457 section 3). Only the server's word counts:
// a folder that is merely named "All Mail" holds mail of its own.
const isVirtual = (mailbox: Selectable) =>
  ['\\All', '\\Flagged', '\\Important'].some((use) => hasAttribute(mailbox, use));

const isTrashOrJunk = ({ specialUse }: Selectable) => specialUse === '\\Trash' || specialUse === '\\Junk';

/** Gmail's folders are labels. All Mail has every message outside Trash and Spam, unless the user hides it from IMAP. */
function onGmail(chosen: Selectable[]): SearchedMailboxes {
  const allMail = chosen.find((mailbox) => hasAttribute(mailbox, '\\All'));
  const isApart = (mailbox: Selectable) => hasAttribute(mailbox, '\\Trash') || hasAttribute(mailbox, '\\Junk');
  const mailboxes = allMail ? chosen.filter((mailbox) => mailbox === allMail || isApart(mailbox)) : chosen;
  return { mailboxes, overlaps: mailboxes.filter((mailbox) => !isApart(mailbox)).length > 1 };
}

/** `wanted` has names or special uses. Without it, all mail outside Trash and Junk is searched. */
export async function mailboxesToSearch(
  context: MailContext,
  wanted: string[] | undefined,
): Promise<SearchedMailboxes> {
  const { mailboxes: all, isGmail } = await readMailboxList(context);
  const chosen = wanted ? chooseMailboxes(all, wanted) : all.filter((mailbox) => !isTrashOrJunk(mailbox));
  if (isGmail) return onGmail(chosen);
  const [real, virtual] = [chosen.filter((mailbox) => !isVirtual(mailbox)), wanted ? chosen.filter(isVirtual) : []];
  return { mailboxes: [...real, ...virtual], overlaps: virtual.length > 0 && chosen.length > 1 };
}
