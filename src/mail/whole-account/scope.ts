import { withRetry } from '../../accounts/acquire.js';
import { hasAttribute, list } from '../../imap/commands/list.js';
import type { MailContext } from '../context.js';
import { chooseMailboxes, selectableAmong, type WithUse } from './choose-mailboxes.js';

/** The mailboxes that a search of the account reads. */
export interface Scope {
  mailboxes: WithUse[];
  /** One message may be in several of them, and must be shown once. */
  overlaps: boolean;
}

// These show messages that are stored elsewhere (RFC 6154 section 2, RFC 8457 section 3). Only the server's word counts:
// a folder that is merely named "All Mail" holds mail of its own.
const isVirtual = (mailbox: WithUse) => ['\\All', '\\Flagged', '\\Important'].some((use) => hasAttribute(mailbox, use));

const isTrashOrJunk = ({ specialUse }: WithUse) => specialUse === '\\Trash' || specialUse === '\\Junk';

/** Gmail's folders are labels. All Mail has every message outside Trash and Spam, unless the user hides it from IMAP. */
function onGmail(chosen: WithUse[]): Scope {
  const allMail = chosen.find((mailbox) => hasAttribute(mailbox, '\\All'));
  const isApart = (mailbox: WithUse) => hasAttribute(mailbox, '\\Trash') || hasAttribute(mailbox, '\\Junk');
  const mailboxes = allMail ? chosen.filter((mailbox) => mailbox === allMail || isApart(mailbox)) : chosen;
  return { mailboxes, overlaps: mailboxes.filter((mailbox) => !isApart(mailbox)).length > 1 };
}

/** `wanted` has names or special uses. Without it, the scope is all mail outside Trash and Junk. */
export function readScope(context: MailContext, wanted: string[] | undefined): Promise<Scope> {
  return withRetry(context, async (connection) => {
    const all = selectableAmong([...(await list(connection, '*')).values()]);
    const chosen = wanted ? chooseMailboxes(all, wanted) : all.filter((mailbox) => !isTrashOrJunk(mailbox));
    if (connection.offers('X-GM-EXT-1')) return onGmail(chosen);
    const [real, virtual] = [chosen.filter((mailbox) => !isVirtual(mailbox)), wanted ? chosen.filter(isVirtual) : []];
    return { mailboxes: [...real, ...virtual], overlaps: virtual.length > 0 && chosen.length > 1 };
  });
}
