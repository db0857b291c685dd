import { BlockList, isIP, isIPv4 } from 'node:net';

export const withoutBrackets = (host: string): string => host.replace(/^\[|\]$/g, '').toLowerCase();

export interface HostAndPort {
  host: string;
  port: number;
}

export function parseHostAndPort(value: string): HostAndPort | undefined {
  const [, host, digits] = /^(\[[\da-f:.]+\]|[\w.-]+):(\d{1,5})$/i.exec(value) ?? [];
  const number = Number(digits);
  return host && number >= 1 && number <= 65_535 ? { host: withoutBrackets(host), port: number } : undefined;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  // BlockList is slow, and this runs for every request.
  if (host === '127.0.0.1') return true;
  const family = isIP(host);
  if (family === 0) return host.toLowerCase() === 'localhost';
  return LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4');
}

const MAPPED_PREFIX = Buffer.from('00000000000000000000ffff', 'hex');

/** 4 or 16 bytes. */
export function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  const canonical = new URL(`http://[${address}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = canonical.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

/** Drops the zone, and unwraps an IPv4-mapped IPv6 address. Undefined if the text is not an IP address. */
export function plainAddress(text = ''): string | undefined {
  const [address = ''] = text.split('%');
  if (!isIP(address)) return undefined;
  const bytes = addressBytes(address);
  return bytes.subarray(0, 12).equals(MAPPED_PREFIX) ? bytes.subarray(12).join('.') : address;
}
