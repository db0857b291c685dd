import { Agent as HttpsAgent } from 'node:https';
import { Agent, fetch, type RequestInit } from 'undici';
import { WebSocket } from 'ws';
import { type Client, type ClientOptions, createClient } from '../client/index.js';
import { createTrust } from '../common/trust.js';
import { SECOND } from '../common/units.js';

// Shorter than a proxy's keep-alive time-out, so a request does not reuse a connection that the proxy is closing.
const KEEP_ALIVE = 4 * SECOND;

/** The client library, with a fetch and a WebSocket that also trust `moreCertificates`. Node's built-in ones cannot. */
export function gatewayClient(
  url: URL,
  moreCertificates: string | undefined,
  upstream: string | undefined,
): { client: Client; close(): Promise<void> } {
  const secureContext = createTrust(moreCertificates);
  // The client library applies its own time-outs.
  const timeouts = { headersTimeout: 0, bodyTimeout: 0, keepAliveMaxTimeout: KEEP_ALIVE };
  const dispatcher = new Agent({ ...timeouts, connect: { secureContext, rejectUnauthorized: true } });
  const agent = url.protocol === 'https:' ? new HttpsAgent({ secureContext, rejectUnauthorized: true }) : undefined;

  class TrustingSocket extends WebSocket {
    constructor(address: string, protocols: string[]) {
      super(address, protocols, { agent, perMessageDeflate: false });
    }
  }
  const trustingFetch = (address: string, options: RequestInit) => fetch(address, { ...options, dispatcher });
  return {
    client: createClient({
      url: url.origin + url.pathname,
      upstream,
      fetch: trustingFetch as unknown as ClientOptions['fetch'],
      WebSocket: TrustingSocket,
    }),
    async close() {
      agent?.destroy();
      await dispatcher.destroy();
    },
  };
}
