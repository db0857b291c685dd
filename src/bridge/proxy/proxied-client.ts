import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { fetch, Pool, type RequestInit } from 'undici';
import { type ClientOptions as SocketOptions, WebSocket } from 'ws';
import { type ClientOptions, createClient } from '../../client/index.js';
import { connectorOf, type GatewayClient, POOL_TIMEOUTS } from '../gateway-client.js';
import type { ProxyDialer } from './dialer.js';
import { ProxyError } from './errors.js';
import { type FetchOptions, ForwardedFetch } from './forwarded-fetch.js';

/** Options that make `ws` send its handshake through a tunnel, or else as a forwarded request. */
function socketOptions(dialer: ProxyDialer, onError: (error: Error) => void): SocketOptions {
  const forwarding = dialer.mustForward();
  function createConnection(_: unknown, done: (error: Error | null, socket?: Socket) => void): void {
    const opening = forwarding.then((isForwarded) => (isForwarded ? dialer.toProxy() : dialer.toGateway()));
    opening.then(
      (socket) => done(null, socket),
      (error) => {
        onError(error);
        done(error);
      },
    );
  }
  async function finishRequest(request: ClientRequest): Promise<void> {
    // `createConnection` reports the failure.
    const isForwarded = await forwarding.catch(() => false);
    if (request.destroyed) return;
    if (isForwarded) {
      request.path = dialer.gateway.origin + request.path;
      for (const [name, value] of Object.entries(dialer.credentials)) request.setHeader(name, value);
    }
    request.end();
  }
  return { createConnection, finishRequest, perMessageDeflate: false } as unknown as SocketOptions;
}

/** The client library, with a fetch and a WebSocket that go through a proxy. */
export function proxiedClient(dialer: ProxyDialer, upstream: string | undefined): GatewayClient {
  const { origin, pathname } = dialer.gateway;
  const tunnels = new Pool(origin, { ...POOL_TIMEOUTS, connect: connectorOf(() => dialer.toGateway()) });
  const forwarded = new ForwardedFetch(dialer);

  return {
    clientFor(onProxyError) {
      function report(error: Error): void {
        const found = [error, error.cause].find((each) => each instanceof ProxyError);
        if (found) onProxyError?.(found);
      }
      async function proxiedFetch(address: string, request: FetchOptions): Promise<unknown> {
        try {
          if (await dialer.mustForward()) return await forwarded.fetch(address, request);
          // The pool reaches only the gateway, so it cannot follow a redirect.
          return await fetch(address, { ...(request as RequestInit), redirect: 'error', dispatcher: tunnels });
        } catch (error) {
          report(error as Error);
          throw error;
        }
      }
      class ProxiedSocket extends WebSocket {
        constructor(address: string, protocols: string[]) {
          super(address, protocols, socketOptions(dialer, report));
        }
      }
      return createClient({
        url: origin + pathname,
        upstream,
        fetch: proxiedFetch as unknown as ClientOptions['fetch'],
        WebSocket: ProxiedSocket,
      });
    },
    async close() {
      await Promise.all([tunnels.destroy(), forwarded.close(), dialer.close()]);
    },
  };
}
