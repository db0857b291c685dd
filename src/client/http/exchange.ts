import { LemonadeError, networkError } from '../errors.js';
import { abortable, MAX_DELAY_MS, onAbort, SECOND } from '../time.js';

/** `total` is undefined where it is not known beforehand. */
export type OnProgress = (loaded: number, total: number | undefined) => void;

export type Body = string | Uint8Array | Blob | FormData | AsyncIterator<Uint8Array>;

export interface OutgoingRequest {
  method: string;
  url: string;
  headers: Record<string, string>;
  body?: Body;
  cookies?: boolean;
  onUploadProgress?: OnProgress;
  onDownloadProgress?: OnProgress;
}

export interface RawAnswer {
  status: number;
  header(name: string): string | null;
  /** Undefined at the end. */
  nextChunk(): Promise<Uint8Array | undefined>;
}

/**
 * One request's abort signal and inactivity timer. The timer runs while waiting for the network, not for a slow reader.
 */
export class Exchange {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #unsubscribe: () => void;
  #reason: unknown;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    public timeoutMs: number | undefined,
    signal: AbortSignal | undefined,
  ) {
    this.#unsubscribe = onAbort(signal, (reason) => this.#abort(reason));
  }

  async waitFor<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      if (this.#reason) throw this.#reason;
      this.restartTimer();
      return await abortable(work(), this.signal);
    } catch (error) {
      this.end(networkError(error));
      throw this.#reason;
    } finally {
      this.stopTimer();
    }
  }

  /** Wraps a progress listener, so that its exception aborts the request and is not reported as a network error. */
  guard(listener: OnProgress | undefined): OnProgress | undefined {
    if (!listener) return undefined;
    return (loaded, total) => {
      try {
        listener(loaded, total);
      } catch (error) {
        this.end(error);
      }
    };
  }

  /** Call whenever the request makes progress. */
  restartTimer(): void {
    const { timeoutMs } = this;
    this.stopTimer();
    if (timeoutMs === undefined) return;
    const timeoutError = () =>
      new LemonadeError('timeout', `The gateway was silent for ${Math.round(timeoutMs / SECOND)} s.`);
    this.#timer = setTimeout(() => this.#abort(timeoutError()), Math.min(timeoutMs, MAX_DELAY_MS));
  }

  stopTimer(): void {
    clearTimeout(this.#timer);
  }

  /** Releases the caller's signal. With a reason, it also aborts the request. */
  end(reason?: unknown): void {
    this.#unsubscribe();
    if (reason) this.#abort(reason);
  }

  #abort(reason: unknown): void {
    this.#reason ??= reason;
    this.#controller.abort();
  }
}
