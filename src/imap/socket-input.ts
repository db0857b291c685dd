import type { Socket } from 'node:net';

/** Runs a job and returns true, or returns false and runs it later. */
export type Scheduler = (job: () => void) => boolean;

/** Reads a socket's chunks in order. The socket is paused while a slow reader or the scheduler holds them up. */
export class SocketInput {
  readonly #pending: Buffer[] = [];
  #schedule: Scheduler | undefined;
  #isHeldByReader = false;
  #isStopped = false;

  constructor(
    private readonly socket: Socket,
    private readonly read: (chunk: Buffer) => void,
  ) {
    socket.on('data', this.#onData);
  }

  get isHeldByReader(): boolean {
    return this.#isHeldByReader;
  }

  /** Whether the server has sent bytes that wait for the scheduler. */
  get isDeferred(): boolean {
    return this.#pending.length > 0;
  }

  scheduleWith(schedule: Scheduler): void {
    this.#schedule = schedule;
  }

  hold(isHeld: boolean): void {
    this.#isHeldByReader = isHeld;
    this.#updateFlow();
  }

  /** Reads what is deferred, without waiting for its turn. */
  readonly flush = (): void => {
    for (const chunk of this.#pending.splice(0)) if (!this.#isStopped) this.read(chunk);
    this.#updateFlow();
  };

  stop(): void {
    this.#isStopped = true;
    this.socket.off('data', this.#onData);
  }

  readonly #onData = (chunk: Buffer): void => {
    if (!this.#schedule) this.read(chunk);
    else if (this.#pending.push(chunk) === 1 && !this.#schedule(this.flush)) this.#updateFlow();
  };

  #updateFlow(): void {
    const shouldPause = this.#isHeldByReader || this.isDeferred;
    if (this.#isStopped || shouldPause === this.socket.isPaused()) return;
    if (shouldPause) this.socket.pause();
    else this.socket.resume();
  }
}
