import type { BufferBudget } from '../accounts/buffer-budget.js';
import type { CpuBudget } from '../accounts/cpu-budget.js';
import type { MemoryBudget } from '../accounts/memory-budget.js';
import { MemoryScope } from '../accounts/memory-scope.js';
import type { RequestContext } from '../accounts/request-context.js';
import type { SendLimiter } from '../accounts/send-limiter.js';
import type { Locks } from '../cluster/locks.js';
import type { Background } from '../common/background.js';
import { KeyedSemaphore, Semaphore } from '../common/semaphore.js';
import { HtmlWorker } from './content/html.js';
import { KnownLayouts } from './content/known-layouts.js';
import type { Checkpoints } from './idempotency/checkpoints.js';
import type { IdempotencyKeys } from './idempotency/keys.js';
import type { MailIndex } from './index/mail-index.js';

/** What the mail operations of one gateway share. */
export interface MailServices {
  readonly background: Background;
  readonly cpu: CpuBudget;
  readonly memory: MemoryBudget;
  readonly buffers: BufferBudget;
  readonly index: MailIndex;
  readonly locks: Locks;
  readonly idempotencyKeys: IdempotencyKeys;
  readonly checkpoints: Checkpoints;
  readonly sendLimiter: SendLimiter;
  readonly html: HtmlWorker;
  readonly base64Layouts: KnownLayouts;
  /** These bound costly work. The keyed ones are per account. */
  readonly semaphores: {
    readonly messageTexts: KeyedSemaphore;
    readonly accountConversions: KeyedSemaphore;
    readonly conversions: Semaphore;
    readonly images: Semaphore;
    readonly sends: KeyedSemaphore;
  };
}

/** The first argument of a mail operation, alone or inside a `MailboxRef`. */
export interface MailContext extends RequestContext {
  readonly services: MailServices;
}

/** For work that outlasts its request, or has none. Its memory is released when it ends. */
export async function withOwnMemory<Result>(
  context: Omit<MailContext, 'memory'>,
  work: (context: MailContext) => Promise<Result>,
): Promise<Result> {
  const memory = new MemoryScope(context.services.memory, context.account.foldedId, context.signal);
  try {
    return await work({ ...context, memory });
  } finally {
    memory.close();
  }
}

export function createMailServices(given: Omit<MailServices, 'html' | 'base64Layouts' | 'semaphores'>): MailServices {
  return {
    ...given,
    html: new HtmlWorker(given.background),
    base64Layouts: new KnownLayouts(),
    semaphores: {
      // A text waits for the HTML worker without a connection, so the pool's size does not bound how many are held.
      messageTexts: new KeyedSemaphore(8),
      // One account's input may arrive slowly, so each account gets at most one of the node's conversion slots.
      accountConversions: new KeyedSemaphore(1),
      conversions: new Semaphore(16),
      images: new Semaphore(2),
      // Each holds an SMTP connection, and perhaps a pooled IMAP connection.
      sends: new KeyedSemaphore(2),
    },
  };
}
