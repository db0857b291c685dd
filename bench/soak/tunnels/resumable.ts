import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { WebSocket } from 'ws';
import { type ClientOptions, createClient } from '../../../src/client/index.js';
import type { Visit } from '../visit.js';
import type { Tunnel } from './line.js';

const MOST_CUTS = 3;

/** Like a load balancer, it takes each connection to the next node. */
async function startBalancer({ nodes, random }: Visit) {
  const sockets = new Set<Socket>();
  let turn = random.below(nodes.length);
  function pass(from: Socket, to: Socket): void {
    sockets.add(from);
    from.on('error', () => to.destroy()).pipe(to);
  }
  const server = createServer({ noDelay: true }, (near) => {
    const { port } = new URL(nodes[turn++ % nodes.length].url);
    const far = connect({ host: '127.0.0.1', port: Number(port), noDelay: true });
    pass(near, far);
    pass(far, near);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  function cut(): void {
    for (const socket of sockets) socket.destroy();
  }
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, cut, stop: () => server.close() };
}

/** By the client library, over a link that is cut while commands run. */
export const resumable: Tunnel = async (visit, protocol) => {
  const { random } = visit;
  const balancer = await startBalancer(visit);
  const isLoggedIn = random.oneIn(2);
  const token = isLoggedIn ? visit.token : undefined;
  const client = createClient({ url: balancer.url, token, WebSocket: WebSocket as ClientOptions['WebSocket'] });
  const tunnel = await client.tunnel({ protocol, transport: 'websocket' });
  let cuts = 0;
  return {
    isLoggedIn,
    takesHalfCommands: true,
    read: () => tunnel.read(),
    write(bytes) {
      if (random.oneIn(2) && cuts++ < MOST_CUTS) setTimeout(balancer.cut, random.below(20));
      return tunnel.write(bytes);
    },
    async drop() {
      // Else it vanishes, and the gateway waits for it in vain.
      if (random.oneIn(2)) await tunnel.close();
      balancer.stop();
      balancer.cut();
      await tunnel.close();
    },
  };
};
