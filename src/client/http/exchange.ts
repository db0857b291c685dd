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

/** The life of one request. It is cut if the network stays silent too long, but not while its reader is slow. */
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

  /** What the listener throws ends the request, and is not taken for a fault of the network. */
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

  /** Call at each sign of life. */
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

  /** With a reason, it cuts the request. */
  end(reason?: unknown): void {
    this.#unsubscribe();
    if (reason) this.#abort(reason);
  }

  #abort(reason: unknown): void {
    this.#reason ??= reason;
    this.#controller.abort();
  }
}
