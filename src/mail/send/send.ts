import type { Account } from '../../accounts/accounts.js';
import { asGatewayError, type ErrorCode } from '../../common/errors.js';
import { KeyedSemaphore } from '../../common/semaphore.js';
import type { Spools } from '../../common/spool.js';
import { limitError } from '../../config/limit-error.js';
import type { Recipients } from '../../smtp/envelope.js';
import { changeFlags } from '../mutations/flags.js';
import type { Commit } from '../mutations/once.js';
import { type Outgoing, sizeOf, wholeMessage } from './outgoing.js';
import { keepCopy, type SentCopy } from './sent-copy.js';
import { submit } from './submit.js';

/** Something that failed after the message had gone. */
export interface Warning {
  step: 'copy' | 'flag';
  code: ErrorCode;
  detail: string;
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
  /** Hears what holds as soon as the message has gone. */
  onSent?(soFar: Sent): Promise<void>;
}

const CUT_OFF = { code: 'outcome_unknown', detail: 'The first try was cut off before this step had ended.' } as const;

// Each holds an SMTP connection, and perhaps one of the pool.
const semaphores = new KeyedSemaphore(2);

async function sendNow(account: Account, outgoing: Outgoing, sending: Sending): Promise<Sent> {
  const { keepsCopy, spools, commit, onSent } = sending;
  const { limits } = account;
  const whole = wholeMessage(outgoing);
  if (sizeOf(whole) > limits.maxLiteral) throw limitError('too_big', 'The message is too big', limits, 'maxLiteral');
  const sent = { messageId: outgoing.messageId, ...(await submit(account, outgoing, commit)) };
  const stepsLeft = [...(keepsCopy ? ['copy' as const] : []), ...outgoing.marks.map(() => 'flag' as const)];
  await onSent?.({ ...sent, copy: null, warnings: stepsLeft.map((step) => ({ step, ...CUT_OFF })) });

  const warnings: Warning[] = [];
  const warn = (step: Warning['step']) => (error: unknown) => {
    const { code, message } = asGatewayError(error);
    warnings.push({ step, code, detail: message });
    return null;
  };
  const copy = keepsCopy ? await keepCopy(account, whole, spools).catch(warn('copy')) : null;
  for (const { place, flag } of outgoing.marks)
    await changeFlags(place.ref, place.uid, { add: [flag] }).catch(warn('flag'));
  return { ...sent, copy, warnings };
}

/** Once the server has the message, nothing fails any more: a client would take that as a reason to send it again. */
export function sendMail(account: Account, prepare: () => Promise<Outgoing>, sending: Sending): Promise<Sent> {
  const { limits } = account;
  return semaphores.run(account.key, async () => sendNow(account, await prepare(), sending), {
    maxLength: limits.maxQueuedRequests,
    timeoutMs: limits.clientTimeout,
    refusal: () =>
      limitError('too_many_requests', 'Earlier messages are still being sent', limits, 'maxQueuedRequests', 5),
  });
}
