import { withRetry } from '../../accounts/acquire.js';
import { decodeMailboxName } from '../../imap/wire/mailbox-name.js';
import type { MailContext } from '../context.js';
import { wireNameOf } from '../wire-name.js';
import { chooseMailboxes, listSelectable } from './selectable.js';

/** The names as the server spells them. A special use such as `\Sent` must exist, while a name need not yet. */
export async function resolveMailboxNames(context: MailContext, typed: string[]): Promise<string[]> {
  const uses = typed.filter((name) => name.startsWith('\\'));
  const names = uses.length === 0 ? [] : chooseMailboxes(await listSelectable(context), uses).map(({ name }) => name);
  return withRetry(context, async (connection) => {
    const spelled: string[] = [];
    for (const name of typed.filter((each) => !uses.includes(each)))
      spelled.push(decodeMailboxName(await wireNameOf(connection, name), connection.speaksUtf8));
    return [...new Set([...spelled, ...names])];
  });
}
