import { coversMailbox, hasRight } from '../../accounts/scope.js';
import { GatewayError } from '../../common/errors.js';
import type { MailContext } from '../context.js';
import { findSpecialMailbox } from '../mailboxes/special-mailbox.js';
import type { StoredPlace } from './outgoing.js';

/** Quoting, forwarding or attaching mail reads it. So a token without `read` keeps only Drafts, or no mailbox at all. */
export async function forComposing(context: MailContext): Promise<MailContext> {
  const { scope } = context;
  if (!scope || hasRight(scope, 'read')) return context;
  const own = hasRight(scope, 'draft') ? [(await findSpecialMailbox(context, 'Drafts')).name] : [];
  return { ...context, scope: { ...scope, mailboxes: own.filter((name) => coversMailbox(scope, name)) } };
}

/** The connection's guard would refuse it too, but could not say which right is missing. */
export function checkMayRead({ ref: { context, name } }: StoredPlace): void {
  if (hasRight(context.scope, 'read') || coversMailbox(context.scope, name)) return;
  throw new GatewayError('not_allowed', 'To answer, forward or attach stored mail, a token needs read.');
}
