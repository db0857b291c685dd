import { Http2ServerRequest, Http2ServerResponse } from 'node:http2';

// The bindings assume HTTP/1.1. These classes make HTTP/2 report aborts the same way, so truncated mail is noticed.

export class Http2Request extends Http2ServerRequest {
  #hasEnded = false;

  constructor(...parts: ConstructorParameters<typeof Http2ServerRequest>) {
    super(...parts);
    const { headers, stream } = this;
    if (!stream.endAfterHeaders && headers['content-length'] === undefined) headers['transfer-encoding'] = 'chunked';
    // A handler that reads the body gets the error from the stream. This listener keeps an unread body from crashing Node.
    this.on('error', () => {});
  }

  /** Node ends a reset request's body as if it were complete. This destroys the request instead. */
  override push(chunk: Buffer | null, encoding?: BufferEncoding): boolean {
    const { closed, destroyed } = this.stream;
    if (chunk !== null || this.#hasEnded || !(closed || destroyed)) {
      this.#hasEnded ||= chunk === null;
      return super.push(chunk, encoding);
    }
    this.destroy();
    return false;
  }
}

export class Http2Response extends Http2ServerResponse {
  /** Destroying without an error would reset the stream with NO_ERROR, which clients take as success. */
  override destroy(error?: Error): this {
    super.destroy(error ?? new Error('aborted'));
    return this;
  }
}

Object.defineProperties(Http2Response.prototype, {
  destroyed: {
    get(this: Http2Response) {
      return this.stream.destroyed || this.stream.closed;
    },
  },
  // Node's `writableFinished` is also true for a response that was reset.
  writableFinished: {
    get(this: Http2Response) {
      return this.writableEnded && !this.stream.aborted;
    },
  },
});
