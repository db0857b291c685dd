import { withRetry } from '../../accounts/acquire.js';
import type { RequestContext } from '../../accounts/request-context.js';
import type { Background } from '../../common/background.js';
import { hasCode } from '../../common/errors.js';
import { inboxIdOf } from '../../imap/commands/mailbox-id.js';

/**
 * Two spellings of a user's name reach the same mail if they see the same INBOX id. It is never cached, as renaming INBOX
 * changes it. Undefined if the server does not say: a message can still be sent while IMAP is down.
 */
export function readInboxId(context: RequestContext, background: Background): Promise<string | undefined> {
  return withRetry(context, inboxIdOf).catch((error) => {
    if (hasCode(error, 'login_failed', 'incomplete_upload', 'too_many_requests')) throw error;
    return void background.report('read-inbox-id', error);
  });
}
