import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import sip, { type Message } from 'sip';
import { KiB } from '../../common/units.js';

/** The return path to a message's sender. Nothing is ever sent to an address taken from a header. */
export interface Flow {
  protocol: 'UDP' | 'TCP';
  address: string;
  port: number;
  /** The port on which the message arrived. */
  localPort: number;
  send(message: Message): void;
}

export interface Transport {
  port: number;
  close(): void;
}

type Listener = (message: Message, flow: Flow) => void;

const MAX_MESSAGE_BYTES = 16 * KiB;
const MAX_UNSENT = 256 * KiB;
const MAX_CONNECTIONS = 1000;

const bytesOf = (message: Message): Buffer => Buffer.from(sip.stringify(message), 'latin1');

export async function bindUdp(host: string, port: number): Promise<UdpSocket> {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(port, host), 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  // A failed send counts as packet loss: SIP retransmits and then times out, and RTP tolerates it.
  return socket.on('error', () => {});
}

const headOf = (text: string): string => text.slice(0, Math.max(0, text.indexOf('\r\n\r\n')));

/** The `sip` package's parser takes minutes on a long run of whitespace, so such messages are dropped. */
function parse(text: string): Message | undefined {
  const head = headOf(text);
  return head === '' || text.length > MAX_MESSAGE_BYTES || /\s{32}/.test(head) ? undefined : sip.parse(text);
}

/** The length of the first message in a TCP stream. Infinity until its headers are complete. */
function lengthOfFirst(text: string): number {
  const head = headOf(text);
  const [, length = 0] = /^(?:content-length|l)[ \t]*:[ \t]*(\d+)/im.exec(head) ?? [];
  return head === '' ? Number.POSITIVE_INFINITY : head.length + '\r\n\r\n'.length + Number(length);
}

function readStream(socket: Socket, receive: Listener): void {
  const { remoteAddress: address = '', remotePort: port = 0, localPort = 0 } = socket;
  const send = (message: Message) =>
    socket.writableLength > MAX_UNSENT ? socket.destroy() : socket.write(bytesOf(message));
  let unread = '';
  socket.setEncoding('latin1').on('data', (text: string) => {
    // Blank lines between messages are keep-alives.
    for (unread = (unread + text).trimStart(); unread.length >= lengthOfFirst(unread); ) {
      const length = lengthOfFirst(unread);
      const message = parse(unread.slice(0, length));
      unread = unread.slice(length).trimStart();
      if (message) receive(message, { protocol: 'TCP', address, port, localPort, send });
    }
    if (unread.length > MAX_MESSAGE_BYTES) socket.destroy();
  });
}

/** SIP on UDP and TCP, at one port. `receive` must not throw. */
export async function listen(host: string, wanted: number, idleTimeout: number, receive: Listener): Promise<Transport> {
  const sockets = new Set<Socket>();
  const tcp = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.setTimeout(idleTimeout, () => socket.destroy()));
    // A socket error means that the caller has gone. Its calls end when their next OPTIONS goes unanswered.
    readStream(
      socket.on('error', () => {}).on('close', () => sockets.delete(socket)),
      receive,
    );
  });
  tcp.maxConnections = MAX_CONNECTIONS;
  const udp = await bindUdp(host, wanted);
  const { port } = udp.address();
  let isOpen = true;
  function close(): void {
    isOpen = false;
    udp.close();
    tcp.close();
    for (const socket of sockets) socket.destroySoon();
  }
  await once(tcp.listen(port, host), 'listening').catch((error) => {
    close();
    throw error;
  });
  udp.on('message', (bytes, from) => {
    const message = from.port > 0 && parse(bytes.toString('latin1').trimStart());
    const send = (each: Message) => isOpen && udp.send(bytesOf(each), from.port, from.address);
    if (message) receive(message, { protocol: 'UDP', address: from.address, port: from.port, localPort: port, send });
  });
  return { port, close };
}
