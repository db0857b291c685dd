import { Agent as HttpsAgent } from 'node:https';
import type { Socket } from 'node:net';
import { Agent, type buildConnector, fetch, type RequestInit } from 'undici';
import { WebSocket } from 'ws';
import { type Client, type ClientOptions, createClient } from '../client/index.js';
import { createTrust } from '../common/trust.js';
import { SECOND } from '../common/units.js';
import type { ProxyError } from './proxy/errors.js';

// Shorter than a proxy's keep-alive time-out, so a request does not reuse a connection that the proxy is closing.
const KEEP_ALIVE = 4 * SECOND;
// The client library applies its own time-outs.
export const POOL_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0, keepAliveMaxTimeout: KEEP_ALIVE };

export interface GatewayClient {
  /** The client library reports any failure to connect as one to retry, so a proxy's failures also go to a listener. */
  clientFor(onProxyError?: (error: ProxyError) => void): Client;
  close(): Promise<void>;
}

export const connectorOf =
  (dial: () => Promise<Socket>): buildConnector.connector =>
  (_, done) =>
    void dial().then(
      (socket) => done(null, socket),
      (error) => done(error, null),
    );

/** The client library, with a fetch and a WebSocket that also trust `moreCertificates`. Node's built-in ones cannot. */
export function gatewayClient(
  url: URL,
  moreCertificates: string | undefined,
  upstream: string | undefined,
): GatewayClient {
  const secureContext = createTrust(moreCertificates);
  const dispatcher = new Agent({ ...POOL_TIMEOUTS, connect: { secureContext, rejectUnauthorized: true } });
  const agent = url.protocol === 'https:' ? new HttpsAgent({ secureContext, rejectUnauthorized: true }) : undefined;

  class TrustingSocket extends WebSocket {
    constructor(address: string, protocols: string[]) {
      super(address, protocols, { agent, perMessageDeflate: false });
    }
  }
  const trustingFetch = (address: string, options: RequestInit) => fetch(address, { ...options, dispatcher });
  const client = createClient({
    url: url.origin + url.pathname,
    upstream,
    fetch: trustingFetch as unknown as ClientOptions['fetch'],
    WebSocket: TrustingSocket,
  });
  return {
    clientFor: () => client,
    async close() {
      agent?.destroy();
      await dispatcher.destroy();
    },
  };
}
