import { createHash } from 'node:crypto';

/** Hashes a body as it is read. */
export class HashedSource implements AsyncIterable<Buffer> {
  readonly #hash = createHash('sha256');
  readonly #chunks: AsyncGenerator<Buffer>;

  constructor(source: AsyncIterable<Buffer>) {
    this.#chunks = this.#hashing(source);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.#chunks;
  }

  /** Reads any rest of the source first. */
  async digest(): Promise<string> {
    for await (const _ of this.#chunks);
    return this.#hash.copy().digest('base64url');
  }

  async *#hashing(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      this.#hash.update(chunk);
      yield chunk;
    }
  }
}
