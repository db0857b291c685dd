import type { Operations } from '../api.generated.js';
import { LemonadeError } from '../errors.js';
import { SECOND } from '../time.js';
import { Answer } from './answer.js';
import { sendByFetch } from './by-fetch.js';
import { sendByXhr } from './by-xhr.js';
import { type Body, Exchange, type OnProgress } from './exchange.js';
import { ownOrigin, type Runtime, runtimeWith } from './runtime.js';

export interface MadeRequest {
  operation: keyof Operations;
  method: string;
  url: string;
  /** Without the token. */
  headers: Record<string, string>;
  /** The body as the caller passed it. For a login, it contains the password. */
  body: unknown;
}

export interface GatewayOptions extends Partial<Runtime> {
  /** The gateway's URL, including any mount prefix. In a browser, a path is enough. */
  url: string;
  /** A session token from an earlier `logIn`, or a scoped token from `createToken`. */
  token?: string;
  /** Lets a browser keep the session in its cookie. */
  cookies?: boolean;
  /** One of the gateway's named upstreams. */
  upstream?: string;
  /** How long the gateway may stay silent before a request fails, in milliseconds. */
  timeout?: number;
  /** Called for each REST operation, just before it is sent. */
  onRequest?(request: MadeRequest): void;
}

export interface RequestOptions {
  signal?: AbortSignal;
  /** Extra request headers, such as `If-Match`. */
  headers?: Record<string, string>;
  onUploadProgress?: OnProgress;
  onDownloadProgress?: OnProgress;
}

export type Query = Record<string, unknown>;

export interface Call extends RequestOptions {
  body?: Body;
  /** Overrides the `timeout` option. Null disables the time-out. */
  timeoutMs?: number | null;
  /** Added to the time-out. By default, the time that the body takes on a slow link. */
  extraMs?: number;
}

// Longer than the gateway's default `--command-timeout`.
const TIMEOUT = 90 * SECOND;
// fetch reports no upload progress, so the time-out is extended by the upload's duration at this rate.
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
  /** The gateway's mount path, without a trailing slash. */
  readonly prefix: string;
  token: string | undefined;
  /** The user that the cookie is expected to belong to. Sent as `Lemonade-User`. */
  user: string | undefined;

  constructor(readonly options: GatewayOptions) {
    // A tunnel URL is accepted too. It is parsed by regular expression, because React Native's `URL` is incomplete.
    const [, origin = ownOrigin(), prefix] =
      /^(https?:\/\/[^/?#]+)?(|\/[^?#]*?)(?:\/lemonade(?:\/smtp)?(?:\/ws)?)?\/*$/i.exec(options.url.trim()) ?? [];
    if (prefix === undefined || origin === '') {
      throw new LemonadeError('invalid_request', "url must be the gateway's URL, such as https://mail.example.com.");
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

  /**
   * Resolves an href from the gateway. Paths outside `root` are rejected, because the request would carry the token.
   */
  resolve(href: string, root = '/mail/'): string {
    const hasTraversal = /^[^?]*(?:[\\\s]|\/(?:\.|%2e){2}(?:[/?#]|$))/i.test(href);
    if (href.startsWith(this.prefix + root) && !hasTraversal) return this.origin + href;
    throw new LemonadeError('invalid_request', `An href must start with ${this.prefix}${root}.`);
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
    // XMLHttpRequest cannot omit cookies, so it is used only if a token overrides them or cookies are wanted.
    const needsXhr =
      XMLHttpRequest && (token || options.cookies) && (call.onUploadProgress || (call.onDownloadProgress && !streams));
    const { extraMs = Math.min(3600, sizeOf(call.body) / SLOWEST_BYTES_A_SECOND) * SECOND } = call;
    const exchange = new Exchange(timeoutMs === null ? undefined : timeoutMs + extraMs, call.signal);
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

/** The first argument of each function in the library's partial entry points. It holds the session. */
export const createGateway = (given: GatewayOptions | string): Gateway =>
  new Gateway(typeof given === 'string' ? { url: given } : given);
