import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Account } from '../../accounts/accounts.js';
import { KeyedSemaphore, Semaphore } from '../../common/semaphore.js';
import { KiB, SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { Limits } from '../../config/settings.js';
import { type HtmlJob, type HtmlResult, runHtmlJob } from '../../mime/html/jobs.js';

// The built file, from the sources too, since a thread cannot load those.
const THREAD_FILE = new URL('../../../dist/mail/content/html-thread.js', import.meta.url);
// It takes about half a millisecond for each KiB.
const MAX_INLINE_BYTES = 32 * KiB;
const MAX_IDLE_MS = 10 * SECOND;

const [perAccount, inThread] = [new KeyedSemaphore(1), new Semaphore(1)];
let thread: { worker: Worker; idle?: NodeJS.Timeout } | undefined;

function endThread(): void {
  void thread?.worker.terminate();
  thread = undefined;
}

async function runInThread(job: HtmlJob, limits: Limits): Promise<HtmlResult> {
  thread ??= { worker: new Worker(THREAD_FILE, { execArgv: [] }) };
  const { worker, idle } = thread;
  clearTimeout(idle);
  worker.postMessage(job);
  const signal = AbortSignal.timeout(limits.commandTimeout);
  try {
    const [result] = await once(worker, 'message', { signal });
    worker.unref();
    thread.idle = setTimeout(endThread, MAX_IDLE_MS).unref();
    return result;
  } catch (error) {
    endThread();
    throw signal.aborted ? limitError('too_big', 'The HTML takes too long to read', limits, 'commandTimeout') : error;
  }
}

/** Much HTML goes to another thread, where it holds up only other such work. */
export async function workOnHtml(job: HtmlJob, { id, limits, signal }: Account): Promise<HtmlResult> {
  if ([...job.toText, ...job.toSanitize].reduce((sum, { length }) => sum + length, 0) <= MAX_INLINE_BYTES)
    return runHtmlJob(job);
  const queue = queueLimitsOf('large messages', limits);
  function run(): Promise<HtmlResult> {
    signal?.throwIfCancelled();
    return runInThread(job, limits);
  }
  return perAccount.run(id, () => inThread.run(run, queue), queue);
}

export async function textOfHtml(html: string, account: Account): Promise<string> {
  const policy = { partUrls: new Map(), allowsRemote: false };
  return (await workOnHtml({ toText: [html], toSanitize: [], policy }, account)).texts.join('');
}
