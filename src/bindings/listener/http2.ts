import { Http2ServerRequest, Http2ServerResponse } from 'node:http2';

// The bindings are written for HTTP/1.1. These two make HTTP/2 behave as that does, where mail could else be cut unseen.

export class Http2Request extends Http2ServerRequest {
  #hasEnded = false;

  constructor(...parts: ConstructorParameters<typeof Http2ServerRequest>) {
    super(...parts);
    const { headers, stream } = this;
    if (!stream.endAfterHeaders && headers['content-length'] === undefined) headers['transfer-encoding'] = 'chunked';
    // A handler that reads the body gets the error from the stream. This listener keeps an unread body from crashing Node.
    this.on('error', () => {});
  }

  /** Node ends the body of a request that was reset as if it were whole. */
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
  /** Without an error, the client would be told that nothing went wrong. */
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
  // Node's is true for a response that was reset, too.
  writableFinished: {
    get(this: Http2Response) {
      return this.writableEnded && !this.stream.aborted;
    },
  },
});
