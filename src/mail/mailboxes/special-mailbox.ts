import { withRetry } from '../../accounts/acquire.js';
import { unscoped } from '../../accounts/scope.js';
import { list, namespaces } from '../../imap/commands/list.js';
import type { MailContext } from '../context.js';
import { createMailbox } from './manage.js';
import { specialUses } from './special-use.js';

type Use = 'Sent' | 'Drafts';

export interface SpecialMailbox {
  /** If it does not exist, the name that it would get. */
  name: string;
  exists: boolean;
  canCatenate: boolean;
}

export function findSpecialMailbox(context: MailContext, use: Use): Promise<SpecialMailbox> {
  return withRetry(unscoped(context), async (connection) => {
    const [listed, declared] = await Promise.all([list(connection, '*'), namespaces(connection)]);
    const [found] = [...specialUses([...listed.values()])].find(([, each]) => each === `\\${use}`) ?? [];
    const name = found ?? `${declared?.personal[0]?.prefix ?? ''}${use}`;
    return { name, exists: found !== undefined, canCatenate: connection.offers('CATENATE') };
  });
}

export async function findOrCreateSpecialMailbox(context: MailContext, use: Use): Promise<SpecialMailbox> {
  const mailbox = await findSpecialMailbox(context, use);
  const report = context.services.background.reporter(use === 'Sent' ? 'create-sent-mailbox' : 'create-drafts-mailbox');
  // A concurrent request may have just created it. Any other failure shows in the APPEND.
  if (!mailbox.exists) await createMailbox(unscoped(context), mailbox.name, true).catch(report);
  return mailbox;
}
