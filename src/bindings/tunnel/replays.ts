import type { BufferShare } from '../../common/allowance.js';
import type { Outcome } from '../../tunnel/types.js';

/** An in-response answer that was not streamed. */
export interface BufferedAnswer {
  body: Buffer;
  outcome: Outcome;
  cookie?: string | null;
  /** Whether its session has ended since. */
  isRevoked?(): boolean;
}

interface Entry {
  sequence: number;
  /** Undefined if it was streamed, or nothing ran. */
  answer: Promise<BufferedAnswer | undefined>;
  /** Aborted when a retry arrives, which ends the first attempt's long poll. */
  endPoll: AbortController;
  timer?: NodeJS.Timeout;
  evict(): void;
}

/**
 * Caches each tunnel's last response for `lifetime` ms. The key is the request's cookie, even if that request's login
 * replaced the cookie.
 */
export class Replays {
  readonly #entries = new Map<string, Entry>();

  constructor(private readonly lifetime: number) {}

  has(tunnelKey: string, sequence: number | undefined): boolean {
    return sequence !== undefined && this.#entries.get(tunnelKey)?.sequence === sequence;
  }

  /**
   * Returns the response of an earlier attempt with this sequence, waiting if it is still running. Otherwise calls
   * `run`.
   */
  async once(
    tunnelKey: string,
    sequence: number,
    buffers: BufferShare,
    run: (endPoll: AbortSignal) => Promise<BufferedAnswer | undefined>,
  ): Promise<BufferedAnswer | undefined> {
    for (let known = this.#entries.get(tunnelKey); known?.sequence === sequence; known = this.#entries.get(tunnelKey)) {
      known.endPoll.abort();
      const answer = await known.answer;
      if (answer) return answer;
    }
    const before = this.#entries.get(tunnelKey);
    const allowance = buffers.inMemory();
    const evict = () => {
      clearTimeout(entry.timer);
      allowance.resize(0);
      if (this.#entries.get(tunnelKey) === entry) this.#entries.delete(tunnelKey);
    };
    const endPoll = new AbortController();
    const running = run(endPoll.signal);
    const keep = (answer: BufferedAnswer | undefined) => {
      if (answer && this.#entries.get(tunnelKey) === entry) {
        // It was within the budget while it was held. Counting it makes later answers stream sooner.
        allowance.resize(answer.body.length);
        entry.timer = setTimeout(evict, this.lifetime).unref();
      } else evict();
      return answer;
    };
    const entry: Entry = { sequence, endPoll, evict, answer: running.then(keep, () => keep(undefined)) };
    // A late attempt must not evict the response of a higher sequence.
    if (!before || before.sequence < sequence) {
      before?.evict();
      this.#entries.set(tunnelKey, entry);
    }
    return running;
  }
}
