import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { BaseLogger } from 'pino';
import { TRANSPORTS } from '../client/index.js';
import { messageOf } from '../common/errors.js';
import { createTrust } from '../common/trust.js';
import { ConfigError } from '../config/schema.js';
import type { BridgeSettings } from '../config/settings.js';
import { encodeStatus } from '../imap/wire/encoder.js';
import { ownReply } from '../smtp/reply.js';
import { gatewayClient } from './gateway-client.js';
import { chooseProxy } from './proxy/choice.js';
import { ProxyDialer } from './proxy/dialer.js';
import { ProxyError } from './proxy/errors.js';
import { proxiedClient } from './proxy/proxied-client.js';

export interface Bridge {
  port: number;
  close(): Promise<void>;
}

const MAX_CONNECTIONS = 1000;
const PORTS = { imap: 1143, smtp: 1587 };

/**
 * Opens a plain IMAP or SMTP port on loopback, and carries each connection to it through the gateway. `variables` may
 * name a proxy.
 */
export async function startBridge(
  settings: BridgeSettings,
  log: Pick<BaseLogger, 'info' | 'warn'>,
  variables: NodeJS.ProcessEnv = {},
): Promise<Bridge> {
  if (!settings.gateway) throw new ConfigError('--gateway is not set. Give its URL, as in http://127.0.0.1:8143.');
  const { transport, protocol, connectTimeout, idleTimeout, port = PORTS[protocol] } = settings;
  const { gateway: url, ca, upstream } = settings;
  const proxy = chooseProxy(url, settings.proxy, variables, (message) => log.warn(message));
  if (proxy) log.info({ proxy: proxy.name, source: proxy.source }, 'using a proxy');
  // Shorter than the wait for the greeting, so that a silent proxy is reported as the cause.
  const proxyTimeout = Math.ceil((connectTimeout * 2) / 3);
  const gateway = proxy
    ? proxiedClient(new ProxyDialer(proxy, url, createTrust(ca), proxyTimeout, log), upstream)
    : gatewayClient(url, ca, upstream);
  let order = transport === 'auto' ? TRANSPORTS : [transport];

  async function relay(local: Socket, ended: AbortController): Promise<void> {
    const { signal } = ended;
    let isOpen = false;
    // An open tunnel outlasts a proxy's restart, but does not repeat a refused password.
    const client = gateway.clientFor((error) => {
      if (!isOpen || error.isFinal) ended.abort(error);
    });
    const tunnel = await client.tunnel({ transport: order, protocol, connectTimeout, signal });
    isOpen = true;
    order = [...new Set([tunnel.transport, ...order])];
    log.info({ transport: tunnel.transport }, 'tunnel opened');
    signal.addEventListener('abort', () => void tunnel.close());
    async function send(): Promise<void> {
      for await (const bytes of local.iterator({ destroyOnReturn: false })) await tunnel.write(bytes);
      tunnel.end();
    }
    // A failed tunnel also fails the read loop below, which `serve` logs. A failed local socket closes the tunnel.
    send().catch(() => {});
    try {
      for await (const bytes of tunnel) if (!local.write(bytes)) await once(local, 'drain', { signal });
    } finally {
      await tunnel.close();
    }
  }

  function reasonFor(error: unknown, { reason }: AbortSignal): string {
    if (reason instanceof ProxyError) return reason.message;
    return messageOf(error) + (proxy ? ` (through the proxy ${proxy.name})` : '');
  }

  async function serve(local: Socket): Promise<void> {
    const ended = new AbortController();
    // A socket error means that the mail program has gone. `close` follows, and ends the tunnel.
    local.on('error', () => {}).once('close', () => ended.abort());
    local.setTimeout(idleTimeout, () => local.destroy());
    try {
      await relay(local, ended);
    } catch (error) {
      const reason = reasonFor(error, ended.signal);
      if (!local.destroyed) log.warn({ reason }, 'tunnel failed');
      // The error is sent only in place of the greeting. Later, it could land inside a literal.
      const why = `No tunnel to the gateway: ${reason}`;
      if (local.bytesWritten === 0)
        local.write(protocol === 'imap' ? encodeStatus('*', 'BYE', why) : ownReply(421, why));
    }
    local.destroySoon();
  }

  const connections = new Map<Socket, Promise<void>>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (local) => {
    connections.set(
      local,
      serve(local).finally(() => connections.delete(local)),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    throw new ConfigError(`Cannot listen on --port ${port}: ${messageOf(error)}`);
  }

  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      server.close();
      for (const local of connections.keys()) local.destroy();
      await Promise.all(connections.values());
      await gateway.close();
    },
  };
}
