import { ReadableStream } from 'node:stream/web';
import { Pool } from 'undici';
import { MiB } from '../../common/units.js';
import { connectorOf, POOL_TIMEOUTS } from '../gateway-client.js';
import type { ProxyDialer } from './dialer.js';
import { describeAnswer, ProxyError } from './errors.js';

const MAX_HELD_BYTES = 256 * MiB;
const WITHOUT_BODY = [204, 205, 304];

/** What the client library gives to `fetch` for a tunnel. */
export interface FetchOptions {
  method: string;
  headers: Record<string, string>;
  body?: Uint8Array | ReadableStream<Uint8Array>;
  signal: AbortSignal;
}

/** Sends plain HTTP requests for the proxy to forward, in the absolute form of RFC 9112 section 3.2.2. */
export class ForwardedFetch {
  readonly #pool: Pool;
  #heldBytes = 0;

  constructor(
    private readonly dialer: ProxyDialer,
    private readonly maxHeldBytes = MAX_HELD_BYTES,
  ) {
    // No connection is reused, because tinyproxy closes each after one answer without announcing it.
    const connect = connectorOf(() => dialer.toProxy());
    this.#pool = new Pool(dialer.gateway.origin, { ...POOL_TIMEOUTS, pipelining: 0, connect });
  }

  async fetch(url: string, request: FetchOptions): Promise<Response> {
    const { body, headers } = request;
    if (!(body instanceof ReadableStream) || headers['lemonade-mode'] === 'persistent') return this.#send(url, request);
    // Some proxies refuse a body of unknown length or never pass it on, so a long command is held to be measured.
    const chunks: Uint8Array[] = [];
    let size = 0;
    try {
      for await (const chunk of body) {
        size += chunk.length;
        this.#heldBytes += chunk.length;
        if (this.#heldBytes > this.maxHeldBytes)
          throw new Error(`forwarded uploads are limited to ${this.maxHeldBytes / MiB} MiB at once`);
        chunks.push(chunk);
      }
      const measured = { ...headers, 'content-length': `${size}` };
      return await this.#send(url, { ...request, headers: measured, body: ReadableStream.from(chunks) });
    } finally {
      this.#heldBytes -= size;
    }
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }

  // undici's own fetch is no use here: it turns a 407 into an error without a reason.
  async #send(url: string, { method, headers, body, signal }: FetchOptions): Promise<Response> {
    const { proxy, credentials } = this.dialer;
    const answer = await this.#pool.request({
      path: url,
      method,
      headers: { ...headers, ...credentials },
      // undici takes any async iterable, though its types do not say so.
      body: body as Uint8Array | undefined,
      signal,
    });
    const { statusCode: status } = answer;
    const fields = new Headers(Object.entries(answer.headers).map(([name, value]) => [name, `${value}`]));
    const isFromGateway = fields.has('lemonade-mode') || fields.get('content-type')?.includes('problem+json');
    if (status === 407 || (status >= 500 && !isFromGateway)) {
      void answer.body.dump();
      const message = describeAnswer(proxy, 'a forwarded request', status, answer.headers);
      // The client library retries a plain error. tinyproxy answers 500 while the gateway restarts.
      throw status === 407 ? new ProxyError(message, status) : new Error(message);
    }
    const content = WITHOUT_BODY.includes(status) ? null : ReadableStream.from<Uint8Array>(answer.body);
    if (!content) void answer.body.dump();
    return new Response(content, { status, headers: fields });
  }
}
