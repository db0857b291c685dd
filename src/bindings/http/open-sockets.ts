import type { Server } from 'node:http';
import type { Socket } from 'node:net';

const IDLE_CHECK_MS = 50;

/** An HTTP server's sockets, so that it can close without cutting an answer or waiting for an idle client. */
export class OpenSockets {
  readonly #sockets = new Set<Socket>();

  constructor(private readonly server: Server) {
    // The server's own `closeAllConnections` misses those that are still in their TLS handshake.
    for (const event of ['connection', 'secureConnection'])
      server.on(event, (socket: Socket) => this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket))));
    // Node treats a connection as idle once its response has ended, even if that response is not yet flushed.
    const closeIdle = server.closeIdleConnections.bind(server);
    server.closeIdleConnections = () =>
      [...this.#sockets].every(({ writableLength }) => writableLength === 0) && closeIdle();
  }

  /** Until `closing` settles, closes each connection that falls idle, and after `timeoutMs` all the others. */
  async drain(closing: Promise<unknown>, timeoutMs: number): Promise<void> {
    const destroyAll = () => {
      for (const socket of this.#sockets) socket.destroy();
    };
    const idle = setInterval(() => this.server.closeIdleConnections(), IDLE_CHECK_MS);
    const deadline = setTimeout(destroyAll, timeoutMs + 2 * IDLE_CHECK_MS);
    try {
      await closing;
    } finally {
      clearInterval(idle);
      clearTimeout(deadline);
    }
  }
}
