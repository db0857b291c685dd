import { withRetry } from '../../accounts/acquire.js';
import type { RequestContext } from '../../accounts/request-context.js';
import type { Background } from '../../common/background.js';
import { hasCode } from '../../common/errors.js';
import { MINUTE } from '../../common/units.js';
import { inboxIdOf } from '../../imap/commands/mailbox-id.js';

const LIFETIME = 5 * MINUTE;
const MAX_CACHED = 10_000;

/** Tells whether two spellings of a user's name reach the same mail, by the id of the INBOX that each of them sees. */
export class InboxIds {
  readonly #cache = new Map<string, { id: string; expiresAt: number }>();

  constructor(private readonly background: Background) {}

  /** Undefined if the server does not say. A message can still be sent while IMAP is down. */
  async of(context: RequestContext): Promise<string | undefined> {
    const key = context.account.id;
    const cached = this.#cache.get(key);
    if (cached && cached.expiresAt > Date.now()) return cached.id;
    const id = await withRetry(context, inboxIdOf).catch((error) => {
      if (hasCode(error, 'login_failed', 'incomplete_upload', 'too_many_requests')) throw error;
      return void this.background.report('read-inbox-id', error);
    });
    this.#cache.delete(key);
    if (id !== undefined) this.#cache.set(key, { id, expiresAt: Date.now() + LIFETIME });
    for (const [oldest, { expiresAt }] of this.#cache) {
      if (this.#cache.size <= MAX_CACHED && expiresAt > Date.now()) break;
      this.#cache.delete(oldest);
    }
    return id;
  }
}
