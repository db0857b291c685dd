import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { hostTakesUpgrades, offersWebSocket } from '../http/upgrades.js';
import { furtherServersOf } from './further-servers.js';
import { adoptHttp2 } from './http2.js';

interface Parser {
  onIncoming(request: IncomingMessage & { upgrade: boolean }, keepsAlive: boolean): unknown;
}

// Clients add these offers to ordinary requests: HTTP/2 (RFC 7540 §3.2) and TLS (RFC 2817 §3.1).
const OPTIONAL_UPGRADE = /^(?:h2c$|TLS\/)/i;

const adapted = new WeakSet<Server>();

function isOrdinary(request: IncomingMessage, main: Server): boolean {
  if (request.method === 'CONNECT') return false;
  if (OPTIONAL_UPGRADE.test(request.headers.upgrade ?? '')) return true;
  return !hostTakesUpgrades(main) && !(request.method === 'GET' && offersWebSocket(request));
}

/**
 * Does for a host's server what `Http1Request` does for ours. Node 20 has no public way to decline an upgrade on a
 * server that exists already, so this goes before each connection's private parser.
 */
function declineOtherUpgrades(server: Server, main: Server): void {
  if (adapted.has(server)) return;
  adapted.add(server);
  // A socket has its parser after only one of these events, and none with HTTP/2.
  for (const event of ['connection', 'secureConnection']) {
    server.on(event, ({ parser }: Socket & { parser?: Parser }) => {
      if (!parser?.onIncoming) return;
      const { onIncoming } = parser;
      parser.onIncoming = (request, keepsAlive) => {
        if (request.upgrade && isOrdinary(request, main)) request.upgrade = false;
        return onIncoming.call(parser, request, keepsAlive);
      };
    });
  }
}

/** Makes a host application's server treat `Upgrade: h2c` and cancelled HTTP/2 requests as the gateway's own does. */
export function adaptHostServer(app: FastifyInstance): void {
  declineOtherUpgrades(app.server, app.server);
  app.addHook('onListen', async () => {
    for (const server of furtherServersOf(app)) {
      declineOtherUpgrades(server, app.server);
      // Fastify passes on only `upgrade`. Another gateway in this application may have added the listener already.
      if (server.listenerCount('checkContinue') === 0)
        server.on('checkContinue', (request, response) => app.server.emit('checkContinue', request, response));
    }
  });
  app.addHook('onRequest', (request, reply, done) => {
    adoptHttp2(request.raw, reply.raw);
    done();
  });
}
