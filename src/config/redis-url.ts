import { unescape as unescapePercents } from 'node:querystring';

export interface RedisAddress {
  kind: 'single' | 'sentinel' | 'cluster';
  isSecure: boolean;
  hosts: { host: string; port: number }[];
  username?: string;
  password?: string;
  database: number;
  /** The master's name, for Sentinel. */
  master?: string;
  sentinelPassword?: string;
}

// scheme "://" [user ":" password "@"] host *("," host) ["/" master] ["/" database] ["?" query]
const REDIS_URL = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:([^:@]*)(?::(.*))?@)?([^/?@]+)([^?@]*)(?:\?(.*))?$/i;
const HOST = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

/** Returns undefined for an invalid URL. `URL` cannot parse a list of hosts. */
export function parseRedisUrl(text: string): RedisAddress | undefined {
  const [, secure, mode, user, password, list, path = '', query] = REDIS_URL.exec(text) ?? [];
  const kind = (mode?.toLowerCase() ?? 'single') as RedisAddress['kind'];
  const hosts = (list ?? '').split(',').map((each) => {
    const [, inBrackets, name = '', port = kind === 'sentinel' ? 26_379 : 6379] = HOST.exec(each) ?? [];
    return { host: inBrackets ?? name, port: Number(port) };
  });
  const segments = path.split('/').filter(Boolean);
  const master = kind === 'sentinel' ? segments.shift() : undefined;
  const [database = '0', ...extra] = segments;
  const hasHosts = hosts.every(({ host, port }) => host && port <= 65_535) && (kind !== 'single' || hosts.length === 1);
  if (!hasHosts || (kind === 'sentinel' && !master) || !/^\d+$/.test(database) || extra.length > 0) return undefined;
  const decoded = (part: string | undefined) => (part ? unescapePercents(part) : undefined);
  return {
    kind,
    isSecure: Boolean(secure),
    hosts,
    username: decoded(user),
    password: decoded(password),
    database: Number(database),
    master,
    sentinelPassword: new URLSearchParams(query).get('sentinelPassword') ?? undefined,
  };
}
