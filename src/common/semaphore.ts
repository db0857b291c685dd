export interface QueueLimits {
  maxLength: number;
  timeoutMs: number;
  refusal(why: 'full' | 'late'): Error;
}

/** Lets a few jobs run at once. The rest wait in line, for a limited time. */
export class Semaphore {
  #running = 0;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly maxRunning: number) {}

  get isIdle(): boolean {
    return this.#running === 0;
  }

  get hasWaiters(): boolean {
    return this.#waiting.length > 0;
  }

  async run<Result>(job: () => Promise<Result>, queue: QueueLimits): Promise<Result> {
    await this.acquire(queue);
    try {
      return await job();
    } finally {
      this.release();
    }
  }

  /** Whoever gets in must `release`. */
  async acquire(queue: QueueLimits): Promise<void> {
    if (this.#running < this.maxRunning) this.#running++;
    else {
      if (this.#waiting.length >= queue.maxLength) throw queue.refusal('full');
      await new Promise<void>((resolve, reject) => {
        const timer = setTimeout(() => {
          this.#waiting.splice(this.#waiting.indexOf(admit), 1);
          reject(queue.refusal('late'));
        }, queue.timeoutMs);
        const admit = () => {
          clearTimeout(timer);
          resolve();
        };
        this.#waiting.push(admit);
      });
    }
  }

  release(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#running--;
  }
}

/** A turnstile for each key, for as long as it is used. */
export class KeyedSemaphore {
  readonly #byKey = new Map<string, Semaphore>();

  constructor(private readonly maxRunning: number) {}

  run<Result>(key: string, job: () => Promise<Result>, queue: QueueLimits): Promise<Result> {
    const semaphore = this.#byKey.get(key) ?? new Semaphore(this.maxRunning);
    this.#byKey.set(key, semaphore);
    return semaphore
      .run(job, queue)
      .finally(() => semaphore.isIdle && this.#byKey.get(key) === semaphore && this.#byKey.delete(key));
  }
}
