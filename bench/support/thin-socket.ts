import type { OnReadOpts, Socket } from 'node:net';
import { KiB, MINUTE } from '../../src/common/units.js';

const MIN_FREE_BYTES = 64 * KiB;

/** Called after each read, with the buffer and the number of bytes in it. */
export type IsComplete = (buffer: Buffer, length: number) => boolean;

interface Exchange {
  isComplete: IsComplete;
  resolve(answer: Buffer): void;
  reject(error: Error): void;
}

/**
 * A kept-open socket for timed reads, one exchange at a time. It reads straight into one reused buffer, without Node's
 * streams, because a client's own work takes a core from the servers that it measures.
 */
export class ThinSocket {
  #buffer = Buffer.allocUnsafe(4 * MIN_FREE_BYTES);
  #length = 0;
  #socket: Socket | undefined;
  #exchange: Exchange | undefined;

  constructor(private readonly connect: (onread: OnReadOpts) => Socket) {}

  /** The answer is only valid until the next exchange, which overwrites it. */
  exchange(request: Buffer | string, isComplete: IsComplete): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.#exchange = { isComplete, resolve, reject };
      this.#socket ??= this.#open();
      this.#socket.write(request);
    });
  }

  close(): void {
    this.#socket?.destroy();
  }

  #open(): Socket {
    this.#length = 0;
    const socket = this.connect({ buffer: () => this.#freeSpace(), callback: (count) => this.#onRead(count) });
    let failure = new Error('The connection closed.');
    socket.setNoDelay().setTimeout(MINUTE, () => socket.destroy(new Error('The answer did not end in time.')));
    socket.on('error', (error) => {
      failure = error;
    });
    return socket.on('close', () => {
      this.#socket = undefined;
      this.#exchange?.reject(failure);
    });
  }

  #freeSpace(): Buffer {
    if (this.#buffer.length - this.#length < MIN_FREE_BYTES)
      this.#buffer = Buffer.concat([this.#buffer], 2 * this.#buffer.length);
    return this.#buffer.subarray(this.#length);
  }

  #onRead(count: number): true {
    this.#length += count;
    if (this.#exchange?.isComplete(this.#buffer, this.#length)) {
      this.#exchange.resolve(this.#buffer.subarray(0, this.#length));
      this.#exchange = undefined;
      this.#length = 0;
    }
    return true;
  }
}
