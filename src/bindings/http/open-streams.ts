import { setTimeout as sleep } from 'node:timers/promises';
import { type GatewayError, shuttingDown } from '../../common/errors.js';

export interface OpenStream {
  /** True if no command is in progress. */
  readonly isIdle: boolean;
  close(reason: GatewayError): void;
}

const RECHECK = 25;

/** The WebSockets, persistent requests and CONNECT tunnels of a node. They would keep its listener open for ever. */
export class OpenStreams {
  readonly #streams = new Set<OpenStream>();
  #isDraining = false;

  /** Returns a function that unregisters the stream. */
  add(stream: OpenStream): () => void {
    if (this.#isDraining) stream.close(shuttingDown());
    else this.#streams.add(stream);
    return () => this.#streams.delete(stream);
  }

  /** Closes each stream as soon as it is idle, and all of them after `timeoutMs`. */
  async drain(timeoutMs: number): Promise<void> {
    this.#isDraining = true;
    const deadline = Date.now() + timeoutMs;
    for (;;) {
      for (const stream of this.#streams) {
        if (!stream.isIdle && Date.now() < deadline) continue;
        this.#streams.delete(stream);
        stream.close(shuttingDown());
      }
      if (this.#streams.size === 0) return;
      await sleep(RECHECK);
    }
  }
}
