import { type IncomingHttpHeaders, STATUS_CODES } from 'node:http';
import type { ProxyAddress } from '../../config/proxy-url.js';

/** A failure that every transport would meet. Its message names the proxy, and holds no credentials. */
export class ProxyError extends Error {
  override readonly name = 'ProxyError';

  constructor(
    message: string,
    /** The proxy's HTTP status, if it sent one. */
    readonly status = 0,
  ) {
    super(message);
  }

  /** tinyproxy answers wrong credentials with 401. */
  get isAboutCredentials(): boolean {
    return this.status === 407 || this.status === 401;
  }

  /** Whether a retry would only be refused again. */
  get isFinal(): boolean {
    return this.status >= 300 && this.status < 500 && this.status !== 408 && this.status !== 429;
  }
}

/** The proxy accepted the connection, but opened no tunnel on it. */
export class NoTunnel extends ProxyError {}

function adviceOnCredentials({ authorization }: ProxyAddress, headers: IncomingHttpHeaders): string {
  const challenges = `${headers['proxy-authenticate'] ?? ''}`;
  if (challenges && !/(?:^|,)\s*basic\b/i.test(challenges))
    return 'It does not offer Basic authentication, the only kind that the bridge has.';
  return authorization ? 'It refused the user and password in its URL.' : 'Put a user and password in its URL.';
}

/** Repeats none of the proxy's own text, which could quote the request's credentials. */
export function describeAnswer(
  proxy: ProxyAddress,
  request: string,
  status: number,
  headers: IncomingHttpHeaders,
): string {
  const answer = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  const advice = status === 407 || status === 401 ? ` ${adviceOnCredentials(proxy, headers)}` : '';
  return `The proxy ${proxy.name} answered ${request} with ${answer}.${advice}`;
}
