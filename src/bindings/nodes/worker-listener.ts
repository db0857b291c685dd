import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { MINUTE } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { continueOnRead } from '../http/expect-continue.js';
import { OpenSockets } from '../http/open-sockets.js';
import { readHop } from './hop.js';

const fromSiblings = new WeakSet<IncomingMessage>();

export const isFromSibling = (request: IncomingMessage): boolean => fromSiblings.has(request);

/**
 * A cluster worker's own address, on loopback. It hands forwarded requests to the application's server. It has none of
 * that server's TLS, so it refuses whatever no node has signed.
 */
export class WorkerListener {
  readonly #server: Server;
  readonly #sockets: OpenSockets;
  #closed: Promise<void> | undefined;

  /** `serveOwn` sees each request first, and returns true if it answers it. */
  constructor(
    app: FastifyInstance,
    private readonly gateway: Gateway,
    serveOwn: (request: IncomingMessage, response: ServerResponse) => boolean,
  ) {
    const handOver = (event: string, request: IncomingMessage, ...rest: unknown[]) => {
      fromSiblings.add(request);
      return readHop(request, gateway.sealer) !== undefined && app.server.emit(event, request, ...rest);
    };
    // Node's own request time-out would cut a persistent tunnel.
    this.#server = createServer({ requestTimeout: 0, headersTimeout: MINUTE, keepAliveTimeout: MINUTE })
      .on('request', (request, response) => {
        if (serveOwn(request, response) || handOver('request', request, response)) return;
        response.writeHead(403, { connection: 'close' }).end();
      })
      .on('checkContinue', (request, response) => {
        continueOnRead(request, response);
        this.#server.emit('request', request, response);
      })
      .on('upgrade', (request, socket, head) => handOver('upgrade', request, socket, head) || socket.destroy());
    this.#sockets = new OpenSockets(this.#server);
  }

  /** Returns the URL. */
  async listen(): Promise<string> {
    // Without `exclusive`, the primary would give all workers the same port.
    await once(this.#server.listen({ host: '127.0.0.1', port: 0, exclusive: true }).unref(), 'listening');
    this.#server.on('error', this.gateway.background.reporter('accept-from-worker'));
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Lets running requests end, up to the shutdown time-out. */
  close(): Promise<void> {
    const close = () => new Promise((resolve) => this.#server.close(resolve));
    this.#closed ??= this.#sockets.drain(close(), this.gateway.settings.shutdownTimeout);
    return this.#closed;
  }
}
