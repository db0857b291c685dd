import type { Writable } from 'node:stream';
import { KiB } from '../common/units.js';

// A long literal leaves in pieces of this size: far fewer system calls than one for each TLS record.
const PIECE_BYTES = 256 * KiB;
// Between two POSTs, this many bytes of unsolicited responses are buffered. The rest waits in the socket.
const BACKLOG_BYTES = 64 * KiB;

/** A tunnel's output to its current client. It joins frames into whole responses. */
export class ResponseOutput {
  /** When bytes were last written to the client. */
  sentAt = 0;
  #client: Writable | undefined;
  #backlog: Buffer[] = [];
  #backlogBytes = 0;
  #pieces: Buffer[] = [];
  #pieceBytes = 0;
  #partlySent = false;

  constructor(private readonly onDrain: () => void) {}

  get isFull(): boolean {
    return this.#client ? this.#client.writableNeedDrain : this.#backlogBytes >= BACKLOG_BYTES;
  }

  /** Whether the client has seen only whole responses. */
  get isBetweenResponses(): boolean {
    return !this.#partlySent;
  }

  /** Whether a line from the gateway would reach a client now, without interrupting a response. */
  get canSendNotice(): boolean {
    return this.#client !== undefined && this.isBetweenResponses && !this.isFull;
  }

  attach(client: Writable): void {
    this.#client = client.on('drain', this.onDrain);
    for (const bytes of this.#backlog.splice(0)) client.write(bytes);
    this.#backlogBytes = 0;
  }

  detach(): void {
    this.#client?.off('drain', this.onDrain);
    this.#client = undefined;
  }

  /** What `produce` adds reaches the client as one batch. */
  batch(produce: () => void): void {
    const client = this.#client;
    client?.cork();
    try {
      produce();
    } finally {
      client?.uncork();
    }
  }

  add(bytes: Buffer, endsResponse: boolean): void {
    this.#pieces.push(bytes);
    this.#pieceBytes += bytes.length;
    if (!endsResponse && this.#pieceBytes < PIECE_BYTES) return;
    const joined = this.#pieces.length === 1 ? bytes : Buffer.concat(this.#pieces, this.#pieceBytes);
    this.#pieces = [];
    this.#pieceBytes = 0;
    this.#partlySent = !endsResponse;
    this.send(joined);
  }

  /** Sends a whole response ahead of any that is still being joined. Call only while `isBetweenResponses`. */
  send(bytes: Buffer): void {
    if (this.#client) {
      this.#client.write(bytes);
      this.sentAt = performance.now();
      return;
    }
    this.#backlog.push(bytes);
    this.#backlogBytes += bytes.length;
  }
}
