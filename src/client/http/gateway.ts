import { LemonadeError } from '../errors.js';
import { SECOND } from '../time.js';
import { Answer } from './answer.js';
import { sendByFetch } from './by-fetch.js';
import { sendByXhr } from './by-xhr.js';
import { type Body, Exchange, type OnProgress } from './exchange.js';
import { ownOrigin, type Runtime, runtimeWith } from './runtime.js';

export interface GatewayOptions extends Partial<Runtime> {
  /** With any prefix that the gateway is mounted under. In a browser, a path will do. */
  url: string;
  /** That of a session, from an earlier `logIn`. */
  token?: string;
  /** Lets a browser keep the session in its cookie. */
  cookies?: boolean;
  /** One of the gateway's named upstreams. */
  upstream?: string;
  /** For how many milliseconds the gateway may be silent. */
  timeout?: number;
}

export interface RequestOptions {
  signal?: AbortSignal;
  /** Such as `If-Match`. */
  headers?: Record<string, string>;
  onUploadProgress?: OnProgress;
  onDownloadProgress?: OnProgress;
}

export type Query = Record<string, unknown>;

export interface Call extends RequestOptions {
  body?: Body;
  /** In the place of `timeout`. Null is none. */
  timeoutMs?: number | null;
}

// Longer than the gateway waits for a silent mail server.
const TIMEOUT = 90 * SECOND;
// fetch tells nothing while it uploads, so the slowest link must have time for that.
const SLOWEST_BYTES_A_SECOND = 4000;

function sizeOf(body: unknown): number {
  if (typeof FormData !== 'undefined' && body instanceof FormData) return Number.POSITIVE_INFINITY;
  const { length, size } = Object(body) as { length?: number; size?: number };
  return length ?? size ?? 0;
}

/** Requests to one gateway, as one session. */
export class Gateway {
  readonly runtime: Runtime;
  readonly origin: string;
  /** The path that it is mounted under, without a last slash. */
  readonly prefix: string;
  token: string | undefined;
  /** Whose the cookie is believed to be. */
  user: string | undefined;

  constructor(readonly options: GatewayOptions) {
    // People paste the tunnel's URL as often as the gateway's. React Native's URL cannot take one apart.
    const [, origin = ownOrigin(), prefix] =
      /^(https?:\/\/[^/?#]+)?(|\/[^?#]*?)(?:\/lemonade(?:\/smtp)?(?:\/ws)?)?\/*$/i.exec(options.url.trim()) ?? [];
    if (prefix === undefined || origin === '') {
      throw new LemonadeError('invalid_request', "url must be the gateway's, such as https://mail.example.com.");
    }
    [this.origin, this.prefix] = [origin.toLowerCase(), prefix.replace(/\/$/, '')];
    this.runtime = runtimeWith(options);
    this.token = options.token;
  }

  urlOf(path: string, query: Query = {}): string {
    const pairs = Object.entries({ upstream: this.options.upstream, ...query }).flatMap(([name, values]) =>
      [values ?? []].flat().map((each) => `${name}=${encodeURIComponent(`${each}`)}`),
    );
    return this.origin + this.prefix + path + (pairs.length > 0 ? `?${pairs.join('&')}` : '');
  }

  /** For a path that the gateway has given. No other is followed, as the token would go along. */
  resolve(href: string): string {
    const hasTraversal = /^[^?]*(?:[\\\s]|\/(?:\.|%2e){2}(?:[/?#]|$))/i.test(href);
    if (href.startsWith(`${this.prefix}/mail/`) && !hasTraversal) return this.origin + href;
    throw new LemonadeError('invalid_request', `An href must lie under ${this.prefix}/mail/.`);
  }

  async send(method: string, url: string, call: Call = {}): Promise<Answer> {
    const { runtime, token, user, options } = this;
    const { XMLHttpRequest, streams } = runtime;
    const { timeoutMs = options.timeout ?? TIMEOUT } = call;
    const given = Object.entries(call.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
    const headers: Record<string, string> = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(user && { 'lemonade-user': encodeURIComponent(user) }),
      ...Object.fromEntries(given),
    };
    const invalid = Object.keys(headers).find((name) => /[^ -~]/.test(`${headers[name]}`));
    if (invalid) throw new LemonadeError('invalid_request', `The header ${invalid} must be ASCII.`);
    // It cannot leave a cookie out, which without a token would then count.
    const needsXhr =
      XMLHttpRequest && (token || options.cookies) && (call.onUploadProgress || (call.onDownloadProgress && !streams));
    const forUpload = Math.min(3600, sizeOf(call.body) / SLOWEST_BYTES_A_SECOND) * SECOND;
    const exchange = new Exchange(timeoutMs === null ? undefined : timeoutMs + forUpload, call.signal);
    const listeners = {
      onUploadProgress: exchange.guard(call.onUploadProgress),
      onDownloadProgress: exchange.guard(call.onDownloadProgress),
    };
    const outgoing = { ...listeners, method, url, headers, body: call.body, cookies: options.cookies };
    const raw = await exchange.waitFor(() =>
      needsXhr ? sendByXhr(new XMLHttpRequest(), outgoing, exchange) : sendByFetch(runtime, outgoing, exchange),
    );
    return new Answer(raw, exchange);
  }
}
