import { unscoped } from '../../accounts/scope.js';
import { afterChange, asGatewayError, GatewayError } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { limitError } from '../../config/limit-error.js';
import { searchUids } from '../../imap/commands/search.js';
import { syntax } from '../../imap/wire/encoder.js';
import type { MailContext } from '../context.js';
import type { Attempt } from '../idempotency/keys.js';
import { findOrCreateSpecialMailbox, type SpecialMailbox } from '../mailboxes/special-mailbox.js';
import { readMailbox } from '../open-mailbox.js';
import type { Draft } from '../send/compose.js';
import { type Outgoing, sizeOf, wholeMessage } from '../send/outgoing.js';
import { CUT_OFF, type Warning } from '../send/send.js';
import { appendPieces } from '../send/sent-copy.js';
import { composeDraft } from './compose.js';
import { checkNotSubmitted, type DraftId, removeDraft, withDraft } from './stored.js';

export interface Saved {
  uid: number;
  /** An answer that an earlier release stored for its Idempotency-Key lacks it. */
  uidValidity?: number;
  /** Set if the old version may still be there. */
  warnings?: Warning[];
}

export interface Saving {
  spools: Spools;
  attempt: Attempt<Saved> | undefined;
}

/** Without UIDPLUS, APPEND does not tell the UID. */
async function findUid(context: MailContext, name: string, messageId: string): Promise<DraftId> {
  const keys = [syntax('HEADER Message-ID'), messageId];
  const { uids, uidValidity } = await readMailbox({ context, name }, async ({ connection, ref }) => ({
    uids: await searchUids(connection, { keys }),
    uidValidity: ref.uidValidity,
  }));
  if (uids.length === 0) throw new GatewayError('upstream_refused', 'The mail server does not list it.');
  return { uid: uids.reduce((highest, uid) => Math.max(highest, uid)), uidValidity };
}

async function store(context: MailContext, mailbox: SpecialMailbox, message: Outgoing, { spools, attempt }: Saving) {
  const [{ limits }, pieces] = [context, wholeMessage(message)];
  if (sizeOf(pieces) > limits.maxLiteral) throw limitError('too_big', 'The draft is too big', limits, 'maxLiteral');
  const guarded = { ...context, guardChange: attempt?.guardChange };
  const { uid, uidValidity } = await appendPieces(guarded, mailbox, pieces, ['\\Draft', '\\Seen'], spools);
  if (uid !== null && uidValidity !== null) return { uid, uidValidity };
  return findUid(unscoped(context), mailbox.name, message.messageId).catch((error) => {
    throw afterChange(error, 'The draft was stored, but its UID is not known.');
  });
}

export async function createDraft(context: MailContext, draft: Draft, saving: Saving): Promise<Saved> {
  const message = await composeDraft(context, draft, undefined, saving.spools);
  return store(context, await findOrCreateSpecialMailbox(context, 'Drafts'), message, saving);
}

/** The old version is removed last: a failure must leave it, and the new one takes its attachments from it. */
export function replaceDraft(context: MailContext, oldId: DraftId, draft: Draft, saving: Saving): Promise<Saved> {
  return withDraft(context, oldId, async (old, lock) => {
    checkNotSubmitted(old);
    const message = await composeDraft(context, draft, old.header, saving.spools);
    lock.check();
    const id = await store(context, old.mailbox, message, saving);
    await saving.attempt?.saveProvisional({ ...id, warnings: [{ step: 'draft', ...CUT_OFF }] });
    try {
      await removeDraft(old.ref, old.uid);
      return id;
    } catch (error) {
      const { code, message: detail } = asGatewayError(error);
      return { ...id, warnings: [{ step: 'draft', code, detail }] };
    }
  });
}
