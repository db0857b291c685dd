import type { Server } from 'node:http';
import type { FastifyInstance } from 'fastify';

/** For `localhost`, Fastify starts a further server on each other address, and lists them only under a private symbol. */
export function furtherServersOf(app: object | null): Server[] {
  if (!app) return [];
  const key = Object.getOwnPropertySymbols(app).find(({ description }) => description === 'fastify.serverBindings');
  return key ? Reflect.get(app, key) : furtherServersOf(Object.getPrototypeOf(app));
}

/** Hands their connections to the main server, which alone has the gateway's listeners and the reloaded certificate. */
export function joinFurtherServers(app: FastifyInstance): void {
  for (const server of furtherServersOf(app))
    server.removeAllListeners('connection').on('connection', (socket) => app.server.emit('connection', socket));
}

/** Stops them listening, and resolves once their connections have ended. It may be called again. */
export async function closeFurtherServers(app: FastifyInstance): Promise<void> {
  await Promise.all(furtherServersOf(app).map((server) => new Promise((resolve) => server.close(resolve))));
}
