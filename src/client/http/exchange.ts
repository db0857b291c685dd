import { LemonadeError, networkError } from '../errors.js';
import { abortable, MAX_DELAY_MS, onAbort, SECOND } from '../time.js';

/** `total` is undefined where it is not known beforehand. */
export type OnProgress = (loaded: number, total: number | undefined) => void;

export type Body = string | Uint8Array | Blob | FormData | AsyncIterator<Uint8Array>;

export interface Sending {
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
  readonly #forget: () => void;
  #reason: unknown;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    public patience: number | undefined,
    signal: AbortSignal | undefined,
  ) {
    this.#forget = onAbort(signal, (reason) => this.#abort(reason));
  }

  async waitFor<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      if (this.#reason) throw this.#reason;
      this.expectMore();
      return await abortable(work(), this.signal);
    } catch (error) {
      this.end(networkError(error));
      throw this.#reason;
    } finally {
      this.stopExpecting();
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
  expectMore(): void {
    const { patience } = this;
    this.stopExpecting();
    if (patience === undefined) return;
    const late = () => new LemonadeError('timeout', `The gateway was silent for ${Math.round(patience / SECOND)} s.`);
    this.#timer = setTimeout(() => this.#abort(late()), Math.min(patience, MAX_DELAY_MS));
  }

  stopExpecting(): void {
    clearTimeout(this.#timer);
  }

  /** With a reason, it cuts the request. */
  end(reason?: unknown): void {
    this.#forget();
    if (reason) this.#abort(reason);
  }

  #abort(reason: unknown): void {
    this.#reason ??= reason;
    this.#controller.abort();
  }
}
