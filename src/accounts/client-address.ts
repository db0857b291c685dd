import { isIPv6 } from 'node:net';
import { addressBytes, plainAddress } from '../common/addresses.js';

/** What counts as one client address. An IPv6 client has a whole /64 to choose from, so that is its address. */
export function clientGroup(given: string): string {
  const address = plainAddress(given) ?? given;
  if (!isIPv6(address)) return address;
  const bytes = addressBytes(address);
  return `${[0, 2, 4, 6].map((offset) => bytes.readUInt16BE(offset).toString(16)).join(':')}::/64`;
}
