import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { MINUTE } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { continueOnRead } from '../http/expect-continue.js';
import { readHop } from './hop.js';

const IDLE_CHECK_MS = 50;

const fromSiblings = new WeakSet<IncomingMessage>();

export const isFromSibling = (request: IncomingMessage): boolean => fromSiblings.has(request);

/**
 * A cluster worker's own address, on loopback. It hands forwarded requests to the application's server. It has none of
 * that server's TLS, so it refuses whatever no node has signed.
 */
export class WorkerListener {
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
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
      .on('upgrade', (request, socket, head) => handOver('upgrade', request, socket, head) || socket.destroy())
      .on('connection', (socket) => this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket))));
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
    this.#closed ??= new Promise((resolve) => {
      const server = this.#server;
      // Node treats a connection as idle once its response has ended, even if that response is not yet flushed.
      const closeIdle = server.closeIdleConnections.bind(server);
      server.closeIdleConnections = () =>
        [...this.#sockets].every(({ writableLength }) => writableLength === 0) && closeIdle();
      const idle = setInterval(server.closeIdleConnections, IDLE_CHECK_MS);
      const deadline = setTimeout(
        () => {
          for (const socket of this.#sockets) socket.destroy();
        },
        this.gateway.settings.shutdownTimeout + 2 * IDLE_CHECK_MS,
      );
      server.close(() => {
        clearInterval(idle);
        clearTimeout(deadline);
        resolve();
      });
    });
    return this.#closed;
  }
}
