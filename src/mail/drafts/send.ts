import { asGatewayError, hasCode, invalidRequest, isInDoubt } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { limitError } from '../../config/limit-error.js';
import { streamSection } from '../content/section.js';
import type { MailContext } from '../context.js';
import { changeFlags } from '../mutations/flags.js';
import type { Outgoing } from '../send/outgoing.js';
import { fromRaw } from '../send/raw.js';
import { CUT_OFF, type Sending, type Sent, sendMail, type Warning } from '../send/send.js';
import { checkNotSubmitted, type DraftId, removeDraft, type StoredDraft, SUBMITTED, withDraft } from './stored.js';

/** The body goes as it is stored, so another program's draft keeps its structure and its signature. */
async function outgoingOf({ ref, uid, header, size }: StoredDraft, spools: Spools): Promise<Outgoing> {
  const { context } = ref;
  const { account, limits } = context;
  if (size > limits.maxLiteral) throw limitError('too_big', 'The draft is too big', limits, 'maxLiteral');
  const fields = header.forSending(account.user);
  if (!/^from[ \t]*:/im.test(fields))
    throw invalidRequest('The draft needs from, as the user name is not a mail address.');
  const { content } = await streamSection({ ref, uid, item: 'BODY.PEEK[TEXT]' });
  // Spooled first, so that a draft that is refused for its header leaves no download open.
  const whole = await spools.from([Buffer.from(fields, 'latin1')]);
  await whole.append(content);
  const outgoing = await fromRaw(whole, {}, limits, spools);
  await whole.discard();
  const link = header.note?.link;
  if (!link) return outgoing;
  const { kind, mailbox: name, uidValidity } = link;
  const place = { ref: { context, name, uidValidity, isNumbered: false, keepsUids: true }, uid: link.uid, part: '' };
  return { ...outgoing, marks: [{ place, flag: kind === 'forward' ? '$Forwarded' : '\\Answered' }] };
}

/** Where the copy in Sent has failed, the draft is all that the user has of the message. */
async function removeUnlessOnlyCopy({ ref, uid }: StoredDraft, { warnings }: Sent): Promise<Warning[]> {
  const failed = warnings.find(({ step }) => step === 'copy');
  if (failed) return [{ step: 'draft', code: failed.code, detail: 'The draft was kept, as the copy in Sent failed.' }];
  try {
    await removeDraft(ref, uid);
    return [];
  } catch (error) {
    const { code, message } = asGatewayError(error);
    return [{ step: 'draft', code, detail: message }];
  }
}

const withWarnings = (sent: Sent, more: Warning[]): Sent => ({ ...sent, warnings: [...sent.warnings, ...more] });

/** The lock keeps other requests off while this one runs. The flag does so afterwards, if the draft is left behind. */
export function sendDraft(context: MailContext, id: DraftId, sending: Sending): Promise<Sent> {
  const { uid } = id;
  return withDraft(context, id, async (draft, lock) => {
    checkNotSubmitted(draft);
    let [mayBeFlagged, isCommitted] = [false, false];
    async function commit(): Promise<void> {
      if (isCommitted) return;
      lock.check();
      mayBeFlagged = true;
      // This also fails if another program has removed the draft meanwhile. A mailbox may keep no keywords.
      await changeFlags(draft.ref, uid, { add: [SUBMITTED] }).catch((error) => {
        if (!hasCode(error, 'not_allowed')) throw error;
        mayBeFlagged = false;
      });
      await sending.commit?.();
      isCommitted = true;
    }
    const onSent = async (soFar: Sent) => sending.onSent?.(withWarnings(soFar, [{ step: 'draft', ...CUT_OFF }]));
    try {
      const sent = await sendMail(context, () => outgoingOf(draft, sending.spools), { ...sending, commit, onSent });
      return withWarnings(sent, await removeUnlessOnlyCopy(draft, sent));
    } catch (error) {
      if (mayBeFlagged && !(isCommitted && isInDoubt(error)) && !hasCode(error, 'message_not_found'))
        await changeFlags(draft.ref, uid, { remove: [SUBMITTED] }).catch(
          context.services.background.reporter('unflag-draft'),
        );
      throw error;
    }
  });
}
