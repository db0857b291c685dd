import { setTimeout as sleep } from 'node:timers/promises';
import type { BufferShare } from '../../common/allowance.js';
import { GatewayError } from '../../common/errors.js';
import { Spool } from '../../common/spool.js';

export interface UploadState {
  /** How many bytes are stored. */
  offset: number;
  length: number;
  /** As the client gave it. */
  metadata: string;
  /** In Unix milliseconds. */
  expiresAt: number;
}

export interface UploadContent {
  bytes: AsyncIterable<Buffer>;
  /** Must be called, whether or not the bytes were read. */
  close(): void;
}

interface Writer {
  ended: Promise<unknown>;
  interruption?: GatewayError;
  /** Ends its wait for the next chunk. */
  wake?(error: GatewayError): void;
}

// The whole length is counted when the upload is created, so the spool counts nothing.
const UNCOUNTED: BufferShare = {
  inMemory: () => ({ tryResize: () => false, resize() {} }),
  onDisk: () => ({ resize() {} }),
};
// After a cut, a socket may still hold bytes. An earlier writer gets this long for each sign of progress.
const QUIET_MS = 100;
const MAX_DRAIN_ROUNDS = 10;

export const uploadNotFound = (id: string) =>
  new GatewayError(
    'upload_not_found',
    `The upload ${id} is unknown, has expired, was deleted or was lost with its node. Upload the file again.`,
  );

export const uploadUnfinished = (id: string) =>
  new GatewayError('upload_unfinished', `The upload ${id} is not complete. HEAD tells where to continue it.`);

/**
 * One resumable upload, in a spool. Bytes are only ever appended, and a failed write ends the upload, so no part of the
 * key stream encrypts two texts.
 */
export class Upload {
  readonly #spool = new Spool(UNCOUNTED, 0);
  readonly #expiry: NodeJS.Timeout;
  #expiresAt: number;
  #offset = 0;
  #writer: Writer | undefined;
  #readers = 0;
  #isRemoved = false;

  /** `onUnused` is called once, when it has been removed and its last reader and writer have ended. */
  constructor(
    readonly id: string,
    private readonly given: Pick<UploadState, 'length' | 'metadata'>,
    private readonly lifetimeMs: number,
    private readonly onUnused: (discarded: Promise<void>) => void,
  ) {
    this.#expiresAt = Date.now() + lifetimeMs;
    this.#expiry = setTimeout(() => this.remove(), lifetimeMs).unref();
  }

  get isRemoved(): boolean {
    return this.#isRemoved;
  }

  get state(): UploadState {
    return { ...this.given, offset: this.#offset, expiresAt: this.#expiresAt };
  }

  /** Ends a running write first, so that the offset is the one at which the client can continue. */
  async settle(): Promise<UploadState> {
    while (this.#writer) await this.#stop(this.#writer);
    this.#checkExists();
    return this.state;
  }

  /** Takes over from a running write, whose link may be dead. If `source` fails, the bytes before that are kept. */
  async append(offset: number, source: AsyncIterable<Buffer>, size = 0): Promise<UploadState> {
    while (this.#writer) await this.#stop(this.#writer);
    this.#checkExists();
    if (offset !== this.#offset)
      throw new GatewayError('conflict', `The upload continues at offset ${this.#offset}, and not at ${offset}.`);
    this.#checkFits(size);
    const writer: Writer = { ended: Promise.resolve() };
    this.#writer = writer;
    const written = this.#write(writer, source[Symbol.asyncIterator]()).finally(() => {
      this.#writer = undefined;
      this.#discardIfUnused();
    });
    // Only orders the writers. The caller gets the failure.
    writer.ended = written.catch(() => {});
    await written;
    return this.state;
  }

  /** The content stays readable until it is closed, even if the upload is removed meanwhile. */
  open(): UploadContent {
    this.#checkExists();
    if (this.#offset < this.given.length) throw uploadUnfinished(this.id);
    this.#readers++;
    return {
      bytes: this.#spool.read(),
      close: () => {
        this.#readers--;
        this.#discardIfUnused();
      },
    };
  }

  remove(): void {
    if (this.#isRemoved) return;
    this.#isRemoved = true;
    clearTimeout(this.#expiry);
    if (this.#writer) this.#interrupt(this.#writer, uploadNotFound(this.id));
    this.#discardIfUnused();
  }

  async #write(writer: Writer, chunks: AsyncIterator<Buffer>): Promise<void> {
    for (;;) {
      if (writer.interruption) throw writer.interruption;
      this.#expiry.refresh();
      this.#expiresAt = Date.now() + this.lifetimeMs;
      const next = await new Promise<IteratorResult<Buffer>>((resolve, reject) => {
        writer.wake = reject;
        chunks.next().then(resolve, reject);
      });
      if (next.done) return;
      this.#checkFits(next.value.length);
      await this.#spool.append([next.value]).catch((error) => {
        this.remove();
        throw error;
      });
      this.#offset += next.value.length;
    }
  }

  async #stop(writer: Writer): Promise<void> {
    for (let [round, before] = [0, -1]; round < MAX_DRAIN_ROUNDS && before < this.#offset; round++) {
      before = this.#offset;
      await Promise.race([writer.ended, sleep(QUIET_MS)]);
      if (this.#writer !== writer) return;
    }
    this.#interrupt(writer, new GatewayError('conflict', 'A later request has taken over this upload.'));
    await writer.ended;
  }

  #interrupt(writer: Writer, reason: GatewayError): void {
    writer.interruption ??= reason;
    writer.wake?.(reason);
  }

  #checkExists(): void {
    if (this.#isRemoved) throw uploadNotFound(this.id);
  }

  #checkFits(more: number): void {
    const { length } = this.given;
    if (this.#offset + more > length)
      throw new GatewayError('too_big', `The body goes beyond the upload's length of ${length} bytes.`);
  }

  #discardIfUnused(): void {
    if (this.#isRemoved && !this.#writer && this.#readers === 0) this.onUnused(this.#spool.discard());
  }
}
