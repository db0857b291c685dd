import { timingSafeEqual } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { GatewayError, messageOf } from '../common/errors.js';
import { sha256 } from '../common/sha256.js';
import { type OAuthSettings, oauthSettingsOf } from '../config/oauth.js';
import { type Provider, providerAt } from '../config/providers.js';
import { ConfigError } from '../config/schema.js';
import type { UpstreamSettings } from '../config/upstreams.js';
import { Endpoint, type UpstreamDependencies } from './endpoint.js';

/** The upstream to connect to, and the client on whose behalf. */
export interface Route {
  upstream: Upstream;
  /** The client's address. */
  client?: string;
}

function checkClientCertificate({ clientCert: cert, clientKey: key }: UpstreamSettings): void {
  if ((cert === undefined) !== (key === undefined))
    throw new ConfigError('--client-cert and --client-key must be set together.');
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new ConfigError(
      `--client-cert and --client-key are not a certificate and its matching key: ${messageOf(error)}`,
    );
  }
}

/** An IMAP server, and the submission server that takes the same logins. */
export class Upstream {
  /** Tells servers apart in keys and ETags. */
  readonly id: string;
  readonly imap: Endpoint;
  readonly smtp: Endpoint | undefined;
  /** As it was named, or else as the IMAP server's host name shows it. */
  readonly provider: Provider | undefined;
  readonly oauth: OAuthSettings | undefined;

  constructor(
    readonly name: string,
    readonly settings: UpstreamSettings,
    dependencies: UpstreamDependencies,
  ) {
    const { imap, smtp } = settings;
    if (!imap) throw new ConfigError(`The upstream ${name} has no imap.`);
    checkClientCertificate(settings);
    this.id = `${imap.host}:${imap.port}`;
    this.provider = settings.provider.length === 1 ? settings.provider[0] : providerAt(imap.host);
    this.oauth = oauthSettingsOf(name, settings, this.provider);
    this.imap = new Endpoint('imap', imap, settings, dependencies);
    this.smtp = smtp && new Endpoint('smtp', smtp, settings, dependencies);
  }

  /** Adds to the text of a refused login what the provider needs. */
  withLoginAdvice(refusal: string): string {
    return this.provider ? `${refusal.replace(/[.\s]*$/, '.')} ${this.provider.needs}` : refusal;
  }

  isOwnUser(user: string): boolean {
    return user.toLowerCase() === this.settings.ownLogin?.user.toLowerCase();
  }

  /** Whether this is the `own-login` user. The mail server never checks that password, so a wrong one throws here. */
  isOwnLogin(user: string, secret: string): boolean {
    if (!this.isOwnUser(user)) return false;
    if (timingSafeEqual(sha256(secret), sha256(this.settings.ownLogin?.password ?? ''))) return true;
    throw new GatewayError('login_failed', 'The password is wrong.');
  }
}
