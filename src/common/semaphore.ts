/** Bounds the wait for a semaphore. */
export interface QueueLimits {
  maxLength: number;
  timeoutMs: number;
  /** The error for a caller that finds the queue full, or that waited too long. */
  refusal(why: 'full' | 'late'): Error;
}

/** Lets a fixed number of jobs run at once. The rest wait in order. */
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

  /** The caller must `release` once. */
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

/** A semaphore for each key, kept only while it is in use. */
export class KeyedSemaphore {
  readonly #byKey = new Map<string, Semaphore>();

  constructor(private readonly maxRunning: number) {}

  async run<Result>(key: string, job: () => Promise<Result>, queue: QueueLimits): Promise<Result> {
    const release = await this.acquire(key, queue);
    try {
      return await job();
    } finally {
      release();
    }
  }

  /** Returns the function that releases it. Call that once. */
  async acquire(key: string, queue: QueueLimits): Promise<() => void> {
    const semaphore = this.#byKey.get(key) ?? new Semaphore(this.maxRunning);
    this.#byKey.set(key, semaphore);
    await semaphore.acquire(queue);
    return () => {
      semaphore.release();
      if (semaphore.isIdle) this.#byKey.delete(key);
    };
  }
}
