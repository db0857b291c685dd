import { Http2ServerRequest, Http2ServerResponse } from 'node:http2';

// The bindings assume HTTP/1.1. These classes make HTTP/2 report aborts the same way, so truncated mail is noticed.

const ended = new WeakSet<Http2ServerRequest>();

function prepare(request: Http2ServerRequest): void {
  const { headers, stream } = request;
  if (!stream.endAfterHeaders && headers['content-length'] === undefined) headers['transfer-encoding'] = 'chunked';
  // A handler that reads the body gets the error from the stream. This listener keeps an unread body from crashing Node.
  request.on('error', () => {});
}

export class Http2Request extends Http2ServerRequest {
  constructor(...parts: ConstructorParameters<typeof Http2ServerRequest>) {
    super(...parts);
    prepare(this);
  }

  /** Node ends a reset request's body as if it were complete. This destroys the request instead. */
  override push(chunk: Buffer | null, encoding?: BufferEncoding): boolean {
    const { closed, destroyed } = this.stream;
    if (chunk !== null || ended.has(this) || !(closed || destroyed)) {
      if (chunk === null) ended.add(this);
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

const { constructor: _, ...RESPONSE_OVERRIDES } = Object.getOwnPropertyDescriptors(Http2Response.prototype);

/** Gives the same behaviour to one request of a host application's server, which has made it from Node's classes. */
export function adoptHttp2(request: object, response: object): void {
  if (!(request instanceof Http2ServerRequest) || request.push === Http2Request.prototype.push) return;
  prepare(request);
  request.push = Http2Request.prototype.push;
  Object.defineProperties(response, RESPONSE_OVERRIDES as PropertyDescriptorMap);
  // The client may have cancelled while the host's hooks ran.
  if (request.stream.closed || request.stream.destroyed) request.destroy();
}
