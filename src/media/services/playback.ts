import type { Call } from '../call.js';
import { play } from '../ffmpeg/play.js';
import type { Recording } from '../ffmpeg/run.js';
import type { Prompt } from './mscml.js';

export interface Played {
  /** Why playback stopped. Undefined if it reached the end. */
  reason: string | undefined;
  duration: number;
  offset: number;
}

/** Plays one prompt, controlled by the caller's DTMF keys. Each skip restarts ffmpeg. */
export class Playback {
  readonly #stopped = new AbortController();
  #run = new AbortController();
  #reason: string | undefined;
  #skipped = 0;

  constructor(
    private readonly call: Call,
    private readonly prompt: Prompt,
  ) {}

  press(key: string): void {
    const action = this.prompt.keys.get(key);
    if (action === 'escapekey' || action === 'returnkey') this.stop(action);
    else if (action) {
      this.#skipped += action === 'forward' ? this.prompt.skip : -this.prompt.skip;
      this.#run.abort();
    }
  }

  stop(reason = 'stopped'): void {
    this.#reason ??= reason;
    this.#stopped.abort();
    this.#run.abort();
  }

  async play(): Promise<Played> {
    const { ticket, offset } = this.prompt;
    try {
      return await this.call.withRecording(ticket, this.#stopped.signal, (recording) =>
        this.#playFrom(recording, offset),
      );
    } catch (error) {
      if (this.#reason) return { reason: this.#reason, duration: 0, offset };
      throw error;
    }
  }

  async #playFrom(recording: Recording, start: number): Promise<Played> {
    let [offset, duration] = [start, 0];
    do {
      offset = Math.max(0, offset + this.#skipped);
      [this.#skipped, this.#run] = [0, new AbortController()];
      if (this.#reason || offset >= recording.duration) break;
      const played = await play(recording, this.call.streams, offset, this.#run.signal);
      [offset, duration] = [offset + played, duration + played];
    } while (this.#run.signal.aborted);
    return { reason: this.#reason, duration, offset: Math.min(offset, recording.duration) };
  }
}
