import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { KiB, MiB } from './units.js';
import { openUnlinkedFile } from './unlinked-file.js';

const READ_BYTES = 64 * KiB;
const CIPHER = 'aes-256-ctr';

/**
 * Holds an upload that cannot be passed on yet. Beyond a small size it goes to a temporary file that has no name,
 * encrypted under a key that only this object holds, so no readable mail is left on disk even after a crash.
 */
export class Spool {
  readonly #key = randomBytes(32);
  readonly #counter = randomBytes(16);
  readonly #cipher = createCipheriv(CIPHER, this.#key, this.#counter);
  readonly #head: Buffer[] = [];
  #file: FileHandle | undefined;
  #size = 0;

  private constructor(private readonly inMemory: number) {}

  static async from(source: AsyncIterable<Buffer> | Iterable<Buffer>, inMemory = MiB): Promise<Spool> {
    const spool = new Spool(inMemory);
    try {
      for await (const chunk of source) await spool.#add(chunk);
      return spool;
    } catch (error) {
      await spool.discard();
      throw error;
    }
  }

  get size(): number {
    return this.#size;
  }

  async *read(): AsyncGenerator<Buffer> {
    yield* this.#head;
    if (!this.#file) return;
    const decipher = createDecipheriv(CIPHER, this.#key, this.#counter);
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    for (let position = 0; ; ) {
      const { bytesRead } = await this.#file.read(buffer, 0, READ_BYTES, position);
      if (bytesRead === 0) return;
      position += bytesRead;
      yield decipher.update(buffer.subarray(0, bytesRead));
    }
  }

  async discard(): Promise<void> {
    await this.#file?.close();
  }

  async #add(chunk: Buffer): Promise<void> {
    this.#size += chunk.length;
    if (this.#size <= this.inMemory) {
      this.#head.push(chunk);
      return;
    }
    this.#file ??= await openUnlinkedFile();
    await this.#file.appendFile(this.#cipher.update(chunk));
  }
}

/** The spools of one request. */
export class Spools {
  readonly #all: Spool[] = [];
  #isDiscarded = false;

  async from(source: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Spool> {
    const spool = await Spool.from(source, this.#all.length < 4 ? MiB : READ_BYTES);
    this.#all.push(spool);
    if (this.#isDiscarded) await this.discard();
    return spool;
  }

  async discard(): Promise<void> {
    this.#isDiscarded = true;
    await Promise.all(this.#all.splice(0).map((spool) => spool.discard()));
  }
}
