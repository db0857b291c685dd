import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';

/**
 * The listener's URL for other nodes. A wildcard bind uses the first external IPv4 address. Empty without a TCP port.
 */
export function ownUrlOf({ server }: FastifyInstance): string {
  const listening = server.address();
  if (listening === null || typeof listening === 'string') return '';
  const outward = Object.values(networkInterfaces())
    .flat()
    .find((each) => each?.family === 'IPv4' && !each.internal);
  const isAny = listening.address === '0.0.0.0' || listening.address === '::';
  const address = isAny ? (outward?.address ?? '127.0.0.1') : listening.address;
  return `${server instanceof TlsServer ? 'https' : 'http'}://${isIPv6(address) ? `[${address}]` : address}:${listening.port}`;
}
