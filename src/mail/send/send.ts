import { asGatewayError, type ErrorCode } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { limitError } from '../../config/limit-error.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { Recipients } from '../../smtp/envelope.js';
import type { MailContext } from '../context.js';
import type { Commit } from '../idempotency/keys.js';
import { changeFlags } from '../mutations/flags.js';
import { type Outgoing, sizeOf, wholeMessage } from './outgoing.js';
import { keepCopy, type SentCopy } from './sent-copy.js';
import { submit } from './submit.js';

/** Something that failed after the message was sent. */
export interface Warning {
  step: 'send' | 'copy' | 'flag' | 'draft';
  code: ErrorCode;
  detail: string;
  /** For `send`: those who may or may not have got the message. */
  recipients?: string[];
}

export interface Sent extends Recipients {
  messageId: string;
  copy: SentCopy | null;
  warnings: Warning[];
}

export interface Sending {
  keepsCopy: boolean;
  spools: Spools;
  commit: Commit | undefined;
  /** Called as soon as the server has accepted the message. */
  onSent?(soFar: Sent): Promise<void>;
}

export const CUT_OFF = {
  code: 'outcome_unknown',
  detail: 'The first attempt was cut off before this step had ended.',
} as const;

async function sendNow(context: MailContext, outgoing: Outgoing, sending: Sending): Promise<Sent> {
  const { keepsCopy, spools, commit, onSent } = sending;
  const { limits } = context;
  const whole = wholeMessage(outgoing);
  if (sizeOf(whole) > limits.maxLiteral) throw limitError('too_big', 'The message is too big', limits, 'maxLiteral');
  const { inDoubt, ...recipients } = await submit(context, outgoing, commit);
  const sent = { messageId: outgoing.messageId, ...recipients };
  const warnings: Warning[] = inDoubt ? [{ step: 'send', code: 'outcome_unknown', ...inDoubt }] : [];
  const stepsLeft = [...(keepsCopy ? ['copy' as const] : []), ...outgoing.marks.map(() => 'flag' as const)];
  await onSent?.({ ...sent, copy: null, warnings: [...warnings, ...stepsLeft.map((step) => ({ step, ...CUT_OFF }))] });

  const warn = (step: Warning['step']) => (error: unknown) => {
    const { code, message } = asGatewayError(error);
    warnings.push({ step, code, detail: message });
    return null;
  };
  const copy = keepsCopy ? await keepCopy(context, whole, spools).catch(warn('copy')) : null;
  for (const { place, flag } of outgoing.marks)
    await changeFlags(place.ref, place.uid, { add: [flag] }).catch(warn('flag'));
  return { ...sent, copy, warnings };
}

/** Failures after the server has accepted the message become warnings, since an error would make the client resend. */
export function sendMail(context: MailContext, prepare: () => Promise<Outgoing>, sending: Sending): Promise<Sent> {
  const { account, limits, services } = context;
  const queue = queueLimitsOf('Earlier messages are still being sent', limits, { timeout: 'clientTimeout' });
  return services.semaphores.sends.run(account.foldedId, async () => sendNow(context, await prepare(), sending), queue);
}
