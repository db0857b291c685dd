import { KiB } from '../bytes.js';
import type { Gateway } from '../http/gateway.js';
import { AdaptiveTimeouts } from '../time.js';
import { Pipe } from './pipe.js';

export type Transport = 'websocket' | 'chunked' | 'post';
export type Protocol = 'imap' | 'smtp';

/** The buffer limit in each direction, which is also the `lemonade.v1` window. */
export const WINDOW = KiB * KiB;
export const TUNNEL_HEADERS = { 'content-type': 'application/vnd.lemonade' };

/** The buffers and failure state that a `Tunnel` shares with its transport. */
export class Wire {
  readonly #waiters = new Set<() => void>();
  readonly #controller = new AbortController();
  /** Fires when the tunnel has failed or was closed. */
  readonly signal: AbortSignal = this.#controller.signal;
  readonly timeouts = new AdaptiveTimeouts();
  readonly outgoing = new Pipe(() => this.notify());
  readonly incoming = new Pipe(() => this.notify());
  failure: unknown;

  constructor(
    readonly gateway: Gateway,
    readonly protocol: Protocol,
    public transport: Transport,
  ) {}

  get path(): string {
    return this.protocol === 'imap' ? '/lemonade' : '/lemonade/smtp';
  }

  notify(): void {
    for (const wake of this.#waiters) wake();
  }

  fail(reason: unknown): void {
    this.failure ??= reason;
    this.#controller.abort();
    this.notify();
  }

  /** Waits for a state change, or at most `timeoutMs`. Throws once the tunnel has failed. */
  async changed(timeoutMs?: number): Promise<void> {
    if (this.failure) throw this.failure;
    await new Promise<void>((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
      this.#waiters.add(wake);
    });
  }

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.changed();
  }

  /** Bytes that arrived before a failure can still be read. */
  async read(pipe: Pipe): Promise<Uint8Array | undefined> {
    await this.until(() => pipe.size > 0 || pipe.isEnded);
    return pipe.size > 0 ? pipe.take() : undefined;
  }

  async write(pipe: Pipe, bytes: Uint8Array): Promise<void> {
    if (this.failure) throw this.failure;
    pipe.push(bytes);
    await this.until(() => pipe.size < WINDOW);
  }
}
