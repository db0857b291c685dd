import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import type { Allowance, BufferShare } from './allowance.js';
import { namingExhaustion } from './exhaustion.js';
import { KiB, MiB } from './units.js';
import { openUnlinkedFile } from './unlinked-file.js';

const READ_BYTES = 64 * KiB;
// This much never needs a file, so a small message can be sent when both the buffers and the disk are full.
const ALWAYS_IN_MEMORY = 16 * KiB;
const CIPHER = 'aes-256-ctr';

type Source = AsyncIterable<Buffer> | Iterable<Buffer>;

/**
 * Holds an upload that cannot be passed on yet. Beyond a small size it goes to a temporary file that has no name,
 * encrypted under a key that only this object holds, so no readable mail is left on disk even after a crash.
 */
export class Spool {
  readonly #key = randomBytes(32);
  readonly #counter = randomBytes(16);
  readonly #cipher = createCipheriv(CIPHER, this.#key, this.#counter);
  readonly #head: Buffer[] = [];
  readonly #memory: Allowance;
  readonly #disk: Pick<Allowance, 'resize'>;
  #file: Promise<FileHandle> | undefined;
  #size = 0;
  #fileSize = 0;
  #isDiscarded = false;

  constructor(
    share: BufferShare,
    private readonly inMemory = MiB,
  ) {
    [this.#memory, this.#disk] = [share.inMemory(), share.onDisk()];
  }

  static async from(source: Source, share: BufferShare): Promise<Spool> {
    const spool = new Spool(share);
    try {
      await spool.append(source);
      return spool;
    } catch (error) {
      await spool.discard();
      throw error;
    }
  }

  get size(): number {
    return this.#size;
  }

  /** After a failure, the spool is fit only to be discarded. */
  async append(source: Source): Promise<void> {
    for await (const chunk of source) {
      if (this.#isDiscarded) throw new Error('the spool was discarded');
      this.#size += chunk.length;
      if (this.#fitsInMemory()) this.#head.push(chunk);
      else await this.#write(chunk);
    }
  }

  async *read(): AsyncGenerator<Buffer> {
    yield* this.#head;
    if (this.#isDiscarded) throw new Error('the spool was discarded');
    const file = await this.#file;
    if (!file) return;
    const decipher = createDecipheriv(CIPHER, this.#key, this.#counter);
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    for (let position = 0; ; ) {
      const { bytesRead } = await file.read(buffer, 0, READ_BYTES, position);
      if (bytesRead === 0) return;
      position += bytesRead;
      yield decipher.update(buffer.subarray(0, bytesRead));
    }
  }

  async discard(): Promise<void> {
    this.#isDiscarded = true;
    this.#head.length = 0;
    this.#memory.resize(0);
    this.#disk.resize(0);
    // A failure to open the file has been thrown by `append`.
    await (await this.#file?.catch(() => undefined))?.close();
  }

  #fitsInMemory(): boolean {
    if (this.#file || this.#size > this.inMemory) return false;
    if (this.#size > ALWAYS_IN_MEMORY) return this.#memory.tryResize(this.#size);
    this.#memory.resize(this.#size);
    return true;
  }

  async #write(chunk: Buffer): Promise<void> {
    this.#fileSize += chunk.length;
    this.#disk.resize(this.#fileSize);
    try {
      this.#file ??= openUnlinkedFile();
      await (await this.#file).appendFile(this.#cipher.update(chunk));
    } catch (error) {
      throw namingExhaustion(error);
    }
  }
}

/** The spools of one request. */
export class Spools {
  readonly #all: Spool[] = [];
  #isDiscarded = false;

  constructor(readonly share: BufferShare) {}

  create(): Spool {
    if (this.#isDiscarded) throw new Error('the spools were discarded');
    const spool = new Spool(this.share, this.#all.length < 4 ? MiB : READ_BYTES);
    this.#all.push(spool);
    return spool;
  }

  async from(source: Source): Promise<Spool> {
    const spool = this.create();
    await spool.append(source);
    return spool;
  }

  async discard(): Promise<void> {
    this.#isDiscarded = true;
    await Promise.all(this.#all.splice(0).map((spool) => spool.discard()));
  }
}
