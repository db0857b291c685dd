import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { RequestContext } from '../../accounts/request-context.js';
import type { Background } from '../../common/background.js';
import { GatewayError } from '../../common/errors.js';
import { namingExhaustion, requireSpareDescriptors } from '../../common/exhaustion.js';
import { KeyedSemaphore, Semaphore } from '../../common/semaphore.js';
import { KiB, SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { Limits } from '../../config/settings.js';
import { type HtmlJob, type HtmlResult, runHtmlJob } from '../../mime/html/jobs.js';

// Always the built file, even when running from the sources, since a thread cannot load TypeScript.
const THREAD_FILE = new URL('../../../dist/mail/content/html-thread.js', import.meta.url);
// HTML takes up to half a millisecond for each KiB.
const MAX_INLINE_BYTES = 32 * KiB;
const MAX_IDLE_MS = 10 * SECOND;

/** The thread may be short of descriptors as it loads its packages. Its error arrives as a copy, without its class. */
function failureOfThread(error: unknown): unknown {
  const { code, message = '', facts } = error as Partial<GatewayError>;
  return code === 'overloaded' ? new GatewayError(code, message, facts) : namingExhaustion(error);
}

/** Sanitises HTML and converts it to text. Large jobs go to a thread, where they delay only other large jobs. */
export class HtmlWorker {
  readonly #perAccount = new KeyedSemaphore(1);
  readonly #inThread = new Semaphore(1);
  #thread: Worker | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(private readonly background: Background) {}

  async run(job: HtmlJob, { account, limits, signal }: RequestContext): Promise<HtmlResult> {
    const size = [...job.toText, ...job.toSanitize].reduce((sum, { length }) => sum + length, 0);
    if (size <= MAX_INLINE_BYTES) return runHtmlJob(job);
    const queue = queueLimitsOf('Too many large messages are waiting', limits);
    const run = () => {
      signal?.throwIfCancelled();
      return this.#runInThread(job, limits);
    };
    return this.#perAccount.run(account.foldedId, () => this.#inThread.run(run, queue), queue);
  }

  async toText(html: string, context: RequestContext): Promise<string> {
    const policy = { partUrls: new Map(), allowsRemote: false };
    return (await this.run({ toText: [html], toSanitize: [], policy }, context)).texts.join('');
  }

  /** Ends the thread. A later job starts another. */
  close(): void {
    clearTimeout(this.#idleTimer);
    if (this.#thread) this.background.run('stop-html-thread', this.#thread.terminate());
    this.#thread = undefined;
  }

  #startThread(): Worker {
    requireSpareDescriptors();
    const thread = new Worker(THREAD_FILE, { execArgv: [] });
    // Without a listener, an error between jobs would end the process.
    thread.on('error', this.background.reporter('html-thread'));
    return thread.once('exit', () => {
      if (this.#thread === thread) this.#thread = undefined;
    });
  }

  async #runInThread(job: HtmlJob, limits: Limits): Promise<HtmlResult> {
    this.#thread ??= this.#startThread();
    const thread = this.#thread;
    clearTimeout(this.#idleTimer);
    thread.postMessage(job);
    const signal = AbortSignal.timeout(limits.commandTimeout);
    try {
      const [result] = await once(thread, 'message', { signal });
      thread.unref();
      this.#idleTimer = setTimeout(() => this.close(), MAX_IDLE_MS).unref();
      return result;
    } catch (error) {
      this.close();
      throw signal.aborted
        ? limitError('too_big', 'The HTML takes too long to read', limits, 'commandTimeout')
        : failureOfThread(error);
    }
  }
}
