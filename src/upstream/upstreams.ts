import { domainToASCII } from 'node:url';
import { GatewayError, invalidRequest } from '../common/errors.js';
import { ConfigError } from '../config/schema.js';
import type { GatewaySettings } from '../config/settings.js';
import { DEFAULT_UPSTREAM, type Protocol, type UpstreamSettings } from '../config/upstreams.js';
import type { UpstreamDependencies } from './endpoint.js';
import { Upstream } from './upstream.js';

/** The upstreams that the operator has named. A client can only choose among them. */
export class Upstreams {
  readonly all: Upstream[];

  constructor(
    settings: UpstreamSettings &
      Pick<GatewaySettings, 'upstreams' | 'dns'> &
      Pick<UpstreamDependencies, 'maxHandshakes'>,
    log: UpstreamDependencies['log'],
    background: UpstreamDependencies['background'],
    budget?: UpstreamDependencies['budget'],
  ) {
    const named = [...(settings.upstreams ?? [])];
    if (!settings.imap && (named.length === 0 || settings.smtp)) {
      throw new ConfigError(
        '--imap is not set. Name a mail server, as in --imap imaps://imap.example.com or --provider gmail, or try --demo.',
      );
    }
    if (settings.imap && settings.upstreams?.has(DEFAULT_UPSTREAM)) {
      throw new ConfigError(`--imap is the upstream named ${DEFAULT_UPSTREAM}, so no other can have that name.`);
    }
    if (settings.imap) named.unshift([DEFAULT_UPSTREAM, settings]);
    this.all = named.map(([name, own]) => {
      const minTls = settings.minTls === '1.3' ? '1.3' : own.minTls;
      return new Upstream(
        name,
        { ...own, ca: own.ca ?? settings.ca, minTls },
        { dns: settings.dns, log, background, budget, maxHandshakes: settings.maxHandshakes },
      );
    });
  }

  find(name: string): Upstream | undefined {
    return this.all.find((upstream) => upstream.name === name.toLowerCase());
  }

  named(name: string): Upstream {
    const found = this.find(name);
    if (found) return found;
    throw invalidRequest('The gateway has no upstream of this name.');
  }

  /** An explicit upstream name takes precedence over the user's domain. */
  choose(user: string, name: string | undefined): Upstream {
    if (name !== undefined) return this.named(name);
    const found = this.forUser(user);
    if (found) return found;
    throw new GatewayError('login_failed', "No upstream serves this user's domain. Add it, or name one in ?upstream=.");
  }

  forUser(user: string): Upstream | undefined {
    const domain = domainToASCII(/@([^@]+)$/.exec(user.trim())?.[1] ?? '');
    return (
      this.all.find(({ settings }) => settings.domains.includes(domain)) ?? this.#providerOf(domain) ?? this.#catchAll
    );
  }

  /** The upstream that a tunnel connects to before the client has named its user. */
  forGreeting(protocol: Protocol): Upstream {
    return [this.#catchAll, ...this.all].find((upstream) => upstream?.[protocol]) ?? (this.all[0] as Upstream);
  }

  /** Of several upstreams without domains, one that names a provider gets that provider's users. */
  #providerOf(domain: string): Upstream | undefined {
    return this.all.find(
      ({ settings: { domains, provider } }) =>
        domains.length === 0 && provider.length === 1 && provider[0]?.domains.includes(domain),
    );
  }

  get #catchAll(): Upstream | undefined {
    return this.all.find(({ settings }) => settings.domains.length === 0);
  }
}
