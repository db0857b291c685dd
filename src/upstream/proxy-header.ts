import { isIPv4 } from 'node:net';
import { addressBytes } from '../common/addresses.js';

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const [LOCAL, PROXY, TCP_4, TCP_6] = [0x20, 0x21, 0x11, 0x21];

/** A header of the PROXY protocol, version 2. Without a client address it uses the LOCAL command. */
export function proxyHeader(client: string | undefined, server: { address: string; port: number }): Buffer {
  if (client === undefined) return Buffer.from([...SIGNATURE, LOCAL, 0, 0, 0]);
  const source = addressBytes(client);
  const target = isIPv4(client) === isIPv4(server.address) ? addressBytes(server.address) : Buffer.alloc(source.length);
  const place = [...source, ...target, 0, 0, server.port >> 8, server.port & 0xff];
  return Buffer.from([...SIGNATURE, PROXY, isIPv4(client) ? TCP_4 : TCP_6, 0, place.length, ...place]);
}
