import { withoutBrackets } from '../common/addresses.js';
import { kind, parseUrl, refuse } from './values.js';

export interface ProxyAddress {
  /** The URL without its credentials, for errors and the log. */
  name: string;
  isSecure: boolean;
  host: string;
  port: number;
  /** The value of Proxy-Authorization. */
  authorization: string | undefined;
}

const EXAMPLE = 'http://user:password@proxy.example.com:3128 (http or https, credentials percent-encoded), or off';

export const portOf = (url: URL): number => Number(url.port || (url.protocol === 'https:' ? 443 : 80));

/** Decodes to bytes, since a password need not be UTF-8. A `%` that starts no escape stands for itself. */
const percentDecoded = (text: string): Buffer =>
  Buffer.from(
    text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  );

export const outboundProxy = kind('URL|off', (value): ProxyAddress | 'off' => {
  if (/^(?:off|none|false|)$/i.test(value)) return 'off';
  const isBare = !value.includes('://') && /:\d+\/?$/.test(value);
  const url = parseUrl(isBare ? `http://${value}` : value, ['http', 'https'], EXAMPLE);
  // After an unencoded / ? or # in a password, the credentials would be read as the host and port, and then logged.
  const hasMore = url.pathname !== '/' || url.search || url.hash;
  // Basic authentication allows no colon in the user name (RFC 7617 section 2).
  if (hasMore || url.port === '0' || /%3a/i.test(url.username)) refuse(`a URL such as ${EXAMPLE}`);
  const credentials = (url.username || url.password) && percentDecoded(`${url.username}:${url.password}`);
  return {
    name: `${url.protocol}//${url.hostname}:${portOf(url)}`,
    isSecure: url.protocol === 'https:',
    host: withoutBrackets(url.hostname),
    port: portOf(url),
    authorization: credentials ? `Basic ${credentials.toString('base64')}` : undefined,
  };
});
