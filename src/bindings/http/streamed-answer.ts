import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { type Transform, Writable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { KiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { limitStall } from './common-hooks.js';
import { compressorFor } from './compression.js';

export const OUTPUT_BUFFER_BYTES = 256 * KiB;

type Done = (error?: Error | null) => void;

/** Flushes what was written, and then aborts the response so that the client sees a failure. */
export function abortAfterLastByte(response: ServerResponse): void {
  // On HTTP/2, ending the socket would look like a normal end of the response.
  if (response.req.httpVersionMajor > 1) response.write('', () => setImmediate(() => response.destroy()));
  else response.socket?.end(() => response.socket?.destroy());
}

/** A 200 response whose headers are sent at once, and in which each write is sent as one chunk without buffering. */
export class StreamedAnswer extends Writable {
  readonly #response: ServerResponse;
  readonly #compressor: Transform | undefined;

  constructor(
    reply: FastifyReply,
    private readonly limits: Limits,
    type = 'text/plain',
  ) {
    super({ highWaterMark: OUTPUT_BUFFER_BYTES, autoDestroy: false });
    this.#response = reply.raw;
    this.#compressor = type === 'text/event-stream' ? undefined : compressorFor(reply);
    reply.header('cache-control', 'private, no-store, no-transform').header('x-accel-buffering', 'no').hijack();
    this.#response.writeHead(200, { ...(reply.getHeaders() as OutgoingHttpHeaders), 'content-type': type });
    this.#response.flushHeaders();
    this.#response.once('close', () => this.destroy());
    if (this.#response.destroyed) this.destroy();
    this.#compressor?.on('error', () => this.#response.destroy()).pipe(this.#response, { end: false });
  }

  /** Sends what is left, and ends the response as complete. */
  finish(trailers: Record<string, string> = {}): void {
    this.#afterLastByte(() => {
      this.#response.addTrailers(trailers);
      this.#response.end();
    });
  }

  /** Sends what is left, and closes the connection without the last chunk, so that the client sees a failure. */
  abort(): void {
    this.#afterLastByte(() => abortAfterLastByte(this.#response));
  }

  /** Aborts the response at once, and discards unsent data. */
  protected cut(): void {
    this.#response.destroy();
  }

  #afterLastByte(then: () => void): void {
    if (this.destroyed) return;
    limitStall(this.#response, this.limits);
    this.end(() => {
      if (this.destroyed) return;
      if (this.#compressor) this.#compressor.once('end', then).end();
      else then();
    });
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    if (this.#compressor) {
      this.#compressor.write(Buffer.concat(writes.map(({ chunk }) => chunk)), () => done());
      return;
    }
    let wantsMore = true;
    for (const { chunk } of writes) wantsMore = this.#response.write(chunk);
    if (wantsMore) done();
    else this.#response.once('drain', done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#compressor?.destroy();
    done(error);
  }
}
