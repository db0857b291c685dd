import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import type { UpstreamAddress } from '../config/upstreams.js';
import { createLoopbackCertificate } from './certificate.js';
import { hoodiecrow } from './packages.js';
import { PATCHES } from './patches.js';
import { sampleStorage } from './sample-mail.js';
import { startSubmission } from './submission.js';

export const DEMO_USER = 'demo';
export const DEMO_PASSWORD = 'demo';

// Its CONDSTORE plugin is left out, as it ignores UNCHANGEDSINCE.
const PLUGINS = ['ID', 'IDLE', 'LITERALPLUS', 'NAMESPACE', 'ENABLE', 'UNSELECT', 'UIDPLUS', 'MOVE', 'SPECIAL-USE'];

export interface DemoServer {
  address: UpstreamAddress;
  /** Every message sent to this server is delivered to the demo's INBOX. */
  smtp: UpstreamAddress;
  /** The PEM certificate that clients must trust. */
  certificate: string;
  close(): Promise<void>;
}

/** An IMAP and an SMTP server in this process, over TLS on free loopback ports, with sample mail in memory. */
export async function startDemoServer(storage = sampleStorage()): Promise<DemoServer> {
  const credentials = await createLoopbackCertificate();
  const imap = hoodiecrow({
    plugins: [...PLUGINS, ...PATCHES],
    secureConnection: true,
    credentials,
    users: { [DEMO_USER]: { password: DEMO_PASSWORD } },
    storage,
  });
  // Each connection adds a listener for mailbox updates.
  imap.setMaxListeners(0);

  const { server } = imap;
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.setNoDelay());
    socket.once('close', () => sockets.delete(socket));
  });
  // hoodiecrow removes all listeners on close, so a pending write would crash the process. The peer has gone by then.
  server.on('secureConnection', (socket: Socket) => socket.once('close', () => socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const submission = await startSubmission(
    credentials,
    (user, password) => user === DEMO_USER && password === DEMO_PASSWORD,
    (message) => imap.appendMessage('INBOX', [], new Date(), message.toString('latin1')),
  );

  return {
    address: { host: '127.0.0.1', port: (server.address() as AddressInfo).port, security: 'tls' },
    smtp: { host: '127.0.0.1', port: submission.port, security: 'tls' },
    certificate: credentials.cert,
    async close() {
      const closed = once(server.close(), 'close');
      for (const socket of sockets) socket.destroy();
      await Promise.all([closed, submission.close()]);
    },
  };
}
