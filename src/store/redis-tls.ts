import { lookup } from 'node:dns';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity, type SecureContext } from 'node:tls';
import type { ClusterOptions, Redis, RedisOptions } from 'ioredis';
import type { RedisAddress } from '../config/redis-url.js';

type Host = RedisAddress['hosts'][number];

/** The private part of ioredis that opens a connection to one Sentinel. */
interface SentinelConnector {
  connectToSentinel(sentinel: Host, options?: RedisOptions): Redis;
}

/** ioredis writes `host:port`, with no brackets around an IPv6 address. */
function splitNodeKey(key: string): Host {
  const colon = key.lastIndexOf(':');
  return { host: key.slice(0, colon), port: Number(key.slice(colon + 1)) };
}

/** TLS options for each server of a Redis set-up. By itself, ioredis gives all of them the same, and sends no SNI. */
export class RedisTls {
  /** The address that each of a Cluster's configured names last resolved to. */
  readonly #resolved = new Map<string, string>();

  constructor(
    private readonly hosts: Host[],
    private readonly secureContext: SecureContext,
  ) {}

  optionsFor(host: string): ConnectionOptions {
    return {
      secureContext: this.secureContext,
      // SNI takes neither an address nor a final dot (RFC 6066 section 3).
      servername: isIP(host) ? undefined : host.replace(/\.$/, ''),
      checkServerIdentity: (_, certificate) => {
        const isNamed = this.#otherNamesOf(host).some((name) => !checkServerIdentity(name, certificate));
        return isNamed ? undefined : checkServerIdentity(host, certificate);
      },
    };
  }

  /** Sentinel and Cluster announce servers by address, while their certificates most often have only the URL's name. */
  #otherNamesOf(host: string): string[] {
    if (isIP(host)) return this.hosts.map((each) => each.host).filter((name) => !isIP(name));
    const address = this.#resolved.get(host);
    return address ? [address] : [];
  }

  readonly clusterNode = (node: Host) => ({ ...node, tls: this.optionsFor(node.host) });

  clusterOptions(): ClusterOptions {
    return {
      natMap: (key) => this.clusterNode(splitNodeKey(key)),
      // The name is kept for SNI and the certificate. A certificate that has only the name's address is accepted too.
      dnsLookup: (name, done) =>
        lookup(name, (error, address) => {
          if (!error) this.#resolved.set(name, address);
          done(error, name);
        }),
    };
  }

  sentinelOptions(): RedisOptions {
    const shared = { secureContext: this.secureContext };
    return {
      tls: shared,
      sentinelTLS: shared,
      enableTLSForSentinelMode: true,
      // ioredis passes the master's mapped address to `tls.connect` as it is.
      natMap: (key) => {
        const server = splitNodeKey(key);
        return { ...this.optionsFor(server.host), ...server };
      },
    };
  }

  /** ioredis has no public option that differs from one Sentinel to the next. */
  applyToSentinels(client: Redis): void {
    const { connector } = client as unknown as { connector: SentinelConnector };
    const connect = connector.connectToSentinel.bind(connector);
    connector.connectToSentinel = (sentinel, options) =>
      connect(sentinel, { ...options, tls: this.optionsFor(sentinel.host) });
  }
}
