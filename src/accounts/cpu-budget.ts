import { SECOND } from '../common/units.js';
import type { Limits } from '../config/settings.js';

interface Usage {
  /** Milliseconds of work, each of which counts less the older it is. */
  load: number;
  at: number;
}

// An account is busy above about 5% of the time, and light below 2%. The gap keeps equals from slowing each other.
const DECAY_MS = SECOND;
const BUSY_LOAD = 50;
const LIGHT_LOAD = 20;
// So much busy work runs in one turn of the event loop. A light request needs a few turns.
const SLICE_MS = 1;
// While no light account is active, slices only keep the first light request from waiting long.
const UNCONTENDED_SLICE_MS = 5;
const CONTENDED_FOR = 2 * SECOND;
const SWEEP_INTERVAL = 30 * SECOND;

/**
 * Shares the event loop among accounts. Work runs at once unless its account is busy. Busy accounts take turns in short slices,
 * the least loaded first, and rest between slices while any light account is active.
 */
export class CpuBudget {
  readonly #usage = new Map<string, Usage>();
  readonly #queue: { owner: string; job(): void }[] = [];
  #spent = 0;
  #isSliceOpen = false;
  /** The last account that did light work, and when. */
  #light = { owner: '', at: Number.NEGATIVE_INFINITY };
  #sweptAt = performance.now();

  constructor(private readonly limits: Pick<Limits, 'maxBusyCpu'>) {}

  /** Runs `job` and returns true, or returns false and runs it in a later turn. It must be short, and not throw. */
  run(owner: string, job: () => void): boolean {
    const now = performance.now();
    const load = this.#loadOf(owner, now);
    if (load < BUSY_LOAD) {
      if (load < LIGHT_LOAD) this.#light = { owner, at: now };
      this.#measure(owner, job, now);
      return true;
    }
    // An account's own first steps are no reason to slow it down.
    if (this.#light.owner === owner) this.#light.at = Number.NEGATIVE_INFINITY;
    if (this.#spent >= this.#sliceMs(now)) {
      this.#queue.push({ owner, job });
      return false;
    }
    this.#runInSlice(owner, job);
    return true;
  }

  /** For long computations: call `step` until it returns false, with other accounts' work in between. */
  async runSteps(owner: string, step: () => boolean): Promise<void> {
    for (let hasMore = true; hasMore; ) {
      hasMore = await new Promise<boolean>((resolve, reject) => {
        this.run(owner, () => {
          try {
            resolve(step());
          } catch (error) {
            reject(error);
          }
        });
      });
    }
  }

  #isContended(now: number): boolean {
    return now - this.#light.at < CONTENDED_FOR;
  }

  #sliceMs(now: number): number {
    return this.#isContended(now) ? SLICE_MS : UNCONTENDED_SLICE_MS;
  }

  #loadOf(owner: string, now: number): number {
    const usage = this.#usage.get(owner);
    return usage ? usage.load * Math.exp((usage.at - now) / DECAY_MS) : 0;
  }

  #measure(owner: string, job: () => void, startedAt: number): number {
    job();
    const now = performance.now();
    const load = this.#loadOf(owner, now) + now - startedAt;
    this.#usage.set(owner, { load, at: now });
    if (now - this.#sweptAt > SWEEP_INTERVAL) this.#sweep(now);
    return now - startedAt;
  }

  #runInSlice(owner: string, job: () => void): void {
    if (!this.#isSliceOpen) setImmediate(() => this.#endSlice());
    this.#isSliceOpen = true;
    this.#spent += this.#measure(owner, job, performance.now());
  }

  #endSlice(): void {
    const restMs = this.#isContended(performance.now()) ? this.#spent * (100 / this.limits.maxBusyCpu - 1) : 0;
    // Timers cannot wait less than a millisecond, so a shorter rest is carried over into the next slice.
    if (restMs > 0 && this.#spent < SLICE_MS) this.#isSliceOpen = false;
    else if (restMs > 0) setTimeout(() => this.#beginSlice(), restMs);
    else this.#beginSlice();
    if (!this.#isSliceOpen) this.#drain();
  }

  #beginSlice(): void {
    [this.#spent, this.#isSliceOpen] = [0, false];
    this.#drain();
  }

  #drain(): void {
    for (let now = performance.now(); this.#queue.length > 0 && this.#spent < this.#sliceMs(now); ) {
      const loads = this.#queue.map(({ owner }) => this.#loadOf(owner, now));
      const least = loads.reduce((best, load, index) => (load < (loads[best] as number) ? index : best), 0);
      for (const { owner, job } of this.#queue.splice(least, 1)) this.#runInSlice(owner, job);
      now = performance.now();
    }
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    for (const [owner, { at }] of this.#usage) if (now - at > SWEEP_INTERVAL) this.#usage.delete(owner);
  }
}
