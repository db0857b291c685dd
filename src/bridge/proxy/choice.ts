import { BlockList, isIP } from 'node:net';
import { isLoopback, parseHostAndPort, withoutBrackets } from '../../common/addresses.js';
import { messageOf } from '../../common/errors.js';
import { outboundProxy, type ProxyAddress, portOf } from '../../config/proxy-url.js';

const hostOf = (url: URL): string => withoutBrackets(url.hostname).replace(/\.$/, '');

/** A proxy would take these hosts to mean its own machine. */
const isThisMachine = (host: string): boolean =>
  isLoopback(host) || host.endsWith('.localhost') || host === '0.0.0.0' || host === '::';

function isInNetwork(address: string, network: string): boolean {
  const [, first = '', bits] = /^\[?([\da-f:.]+)\]?(?:\/(\d{1,3}))?$/.exec(network) ?? [];
  const [family, length] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (isIP(first) !== isIP(address) || Number(bits) > length) return false;
  const list = new BlockList();
  list.addSubnet(first, Number(bits ?? length), family);
  return list.check(address, family);
}

/** Whether a NO_PROXY list covers the URL. No name is resolved, and a malformed entry covers nothing. */
export function isExempt(url: URL, list: string): boolean {
  const host = hostOf(url);
  const entries = list.toLowerCase().split(/[\s,;]+/);
  return entries.some((entry) => {
    const { host: pattern, port = portOf(url) } = parseHostAndPort(entry.replace(/^\*\./, '')) ?? { host: entry };
    if (port !== portOf(url)) return false;
    if (pattern === '*') return true;
    if (isIP(host)) return isInNetwork(host, pattern);
    const domain = pattern.replace(/^\*?\.|\.$/g, '');
    return domain !== '' && `.${host}`.endsWith(`.${domain}`);
  });
}

/** The proxy for a gateway, and the setting or variable that named it. Undefined for a direct connection. */
export function chooseProxy(
  gateway: URL,
  setting: ProxyAddress | 'off' | undefined,
  variables: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): (ProxyAddress & { source: string }) | undefined {
  if (setting) return setting === 'off' ? undefined : { ...setting, source: '--proxy' };
  const spellingOf = (name: string) => [name, name.toUpperCase()].find((each) => variables[each]?.trim());
  const read = (name: string | undefined) => (name && variables[name]?.trim()) || '';
  const source = spellingOf(gateway.protocol === 'https:' ? 'https_proxy' : 'http_proxy');
  if (!source || isThisMachine(hostOf(gateway)) || isExempt(gateway, read(spellingOf('no_proxy')))) return undefined;
  try {
    const proxy = outboundProxy.parse(read(source));
    return proxy === 'off' ? undefined : { ...proxy, source };
  } catch (error) {
    // The variable is also for other programs, which may know SOCKS, so it must not stop the bridge.
    return void warn(`${source} ${messageOf(error)}. The bridge ignores it, and connects directly.`);
  }
}
