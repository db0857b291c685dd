import { Resolver } from 'node:dns/promises';
import type { Background } from '../common/background.js';
import { GatewayError, messageOf } from '../common/errors.js';
import { HOUR, MINUTE, SECOND } from '../common/units.js';
import type { Protocol, UpstreamAddress } from '../config/upstreams.js';

/** The SRV service names of RFC 6186 and RFC 8314 section 5.1. Implicit TLS is tried first, whatever the priorities. */
export const SERVICES = {
  imap: { tls: '_imaps', starttls: '_imap' },
  smtp: { tls: '_submissions', starttls: '_submission' },
};

const NO_RECORDS = ['ENOTFOUND', 'ENODATA'];
const MAX_TARGETS = 8;

/**
 * A domain's mail servers, from SRV records. The answer is cached: RFC 8314 section 5.1 forbids a lookup per
 * connection.
 */
export class Discovery {
  readonly #resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });
  #known: UpstreamAddress[] | undefined;
  #lookup: Promise<UpstreamAddress[]> | undefined;
  #lookedUpAt = 0;
  #lifetime = HOUR;

  constructor(
    private readonly protocol: Protocol,
    private readonly domain: string,
    private readonly nameServers: readonly string[],
    private readonly background: Pick<Background, 'report'>,
  ) {
    if (nameServers.length > 0) this.#resolver.setServers(nameServers);
  }

  /** In the order in which to try them. */
  async servers(): Promise<UpstreamAddress[]> {
    if (this.#known && Date.now() - this.#lookedUpAt < this.#lifetime) return this.#known;
    [this.#lookedUpAt, this.#lifetime] = [Date.now(), HOUR];
    this.#lookup ??= this.#refresh().finally(() => {
      this.#lookup = undefined;
    });
    return this.#lookup;
  }

  /** Shortens the cache lifetime. Call when no server can be reached, as the records may have changed. */
  expireSoon(): void {
    this.#lifetime = MINUTE;
  }

  /** If the lookup fails, the last answer stays in use. */
  async #refresh(): Promise<UpstreamAddress[]> {
    try {
      this.#known = await this.#lookUpAll();
    } catch (error) {
      if (!this.#known) throw error;
      this.background.report('look-up-srv', error);
    }
    return this.#known;
  }

  async #lookUpAll(): Promise<UpstreamAddress[]> {
    const found = await Promise.allSettled([this.#lookUp('tls'), this.#lookUp('starttls')]);
    const servers = found.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
    const { protocol, domain } = this;
    const failure = found.find((each) => each.status === 'rejected');
    const why = failure
      ? `The SRV records of ${domain} cannot be looked up: ${messageOf(failure.reason)}`
      : `${domain} has no SRV record for ${Object.values(SERVICES[protocol]).join(' or ')}`;
    if (servers.length === 0)
      throw new GatewayError('upstream_unreachable', `${why}. Name the server itself, as in ${protocol}s://HOST.`);
    if (failure) this.background.report('look-up-srv', new GatewayError('upstream_unreachable', `${why}.`));
    return servers;
  }

  async #lookUp(security: 'tls' | 'starttls'): Promise<UpstreamAddress[]> {
    const records = await this.#resolver
      .resolveSrv(`${SERVICES[this.protocol][security]}._tcp.${this.domain}`)
      .catch((error) => (NO_RECORDS.includes(error.code) ? [] : Promise.reject(error)));
    const ordered = records
      // A target of "." means that the service is not offered (RFC 2782).
      .filter(({ name, port }) => name.length > 1 && port > 0)
      // Records of equal priority are ordered at random, in proportion to their weights.
      .map((record) => ({ ...record, draw: -Math.log(1 - Math.random()) / (record.weight + 0.01) }))
      .sort((a, b) => a.priority - b.priority || a.draw - b.draw)
      .slice(0, MAX_TARGETS);
    return Promise.all(ordered.map(async ({ name, port }) => ({ host: await this.#hostOf(name), port, security })));
  }

  /** With `--dns`, resolves the target there too, because the system resolver may not know the name. */
  async #hostOf(name: string): Promise<string> {
    if (this.nameServers.length === 0) return name;
    // If neither lookup succeeds, the name itself is dialled, and `dial` reports that it does not resolve.
    const addresses = await this.#resolver.resolve4(name).catch(() => this.#resolver.resolve6(name).catch(() => []));
    return addresses[0] ?? name;
  }
}
