import { BlockList, isIP } from 'node:net';
import { addressBytes } from '../../common/addresses.js';

function networks(family: 'ipv4' | 'ipv6', prefixes: string[]): BlockList {
  const list = new BlockList();
  for (const [address = '', bits] of prefixes.map((prefix) => prefix.split('/')))
    list.addSubnet(address, Number(bits), family);
  return list;
}

// From IANA's registries of special-purpose addresses (RFC 6890).
const SPECIAL_IPV4 = networks('ipv4', [
  '0.0.0.0/8', // this network
  '10.0.0.0/8', // private
  '100.64.0.0/10', // carrier-grade NAT
  '127.0.0.0/8', // loopback
  '168.63.129.16/32', // not in the registry: Azure's address for a virtual machine's host
  '169.254.0.0/16', // link-local
  '172.16.0.0/12', // private
  '192.0.0.0/24', // protocol assignments
  '192.0.2.0/24', // documentation
  '192.31.196.0/24', // AS112
  '192.52.193.0/24', // multicast tunnels
  '192.88.99.0/24', // 6to4 relays
  '192.168.0.0/16', // private
  '192.175.48.0/24', // AS112
  '198.18.0.0/15', // benchmarking
  '198.51.100.0/24', // documentation
  '203.0.113.0/24', // documentation
  '224.0.0.0/3', // multicast, reserved and broadcast
]);

// Loopback, link-local, unique local, multicast, IPv4-mapped and NAT64 addresses all lie outside it.
const GLOBAL_UNICAST = networks('ipv6', ['2000::/3']);

const SPECIAL_IPV6 = networks('ipv6', [
  '2001::/23', // protocol assignments, with Teredo
  '2001:db8::/32', // documentation
  '2002::/16', // 6to4
  '2620:4f:8000::/48', // AS112
  '3ffe::/16', // the former 6bone
  '3fff::/20', // documentation
]);

/** Under any prefix, these interface identifiers lead to an IPv4 address (RFC 5214 §6.1). */
const isIsatap = (address: string): boolean => /^0[02]005efe$/.test(addressBytes(address).toString('hex', 8, 12));

/** Whether this is an ordinary host's address on the Internet. No IPv6 address that wraps an IPv4 address is. */
export function isPublicAddress(address: string): boolean {
  if (isIP(address) === 4) return !SPECIAL_IPV4.check(address, 'ipv4');
  if (isIP(address) !== 6 || address.includes('%')) return false;
  return GLOBAL_UNICAST.check(address, 'ipv6') && !SPECIAL_IPV6.check(address, 'ipv6') && !isIsatap(address);
}
