import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect, type PeerCertificate, type SecureContext, TLSSocket } from 'node:tls';
import { GatewayError, messageOf } from '../common/errors.js';
import { sha256 } from '../common/sha256.js';
import { createTrust } from '../common/trust.js';
import { HOUR } from '../common/units.js';
import type { Protocol, UpstreamAddress, UpstreamSettings } from '../config/upstreams.js';
import { SERVICES } from './discovery.js';
import { altNamesOf, checkMailServerIdentity, hasPartialWildcard } from './server-identity.js';

export interface TlsFacts {
  version: string;
  cipher: string;
  /** `pin` means that the certificate matched a pin, but did not pass CA validation. */
  verifiedBy: 'authority' | 'pin';
}

export function tlsOf(socket: Socket): TlsFacts | null {
  if (!(socket instanceof TLSSocket)) return null;
  const verifiedBy = socket.authorized ? 'authority' : 'pin';
  return { version: socket.getProtocol() ?? '', cipher: socket.getCipher()?.standardName ?? '', verifiedBy };
}

// Node's `getPeerX509Certificate` works only once.
export function certificateOf(socket: Socket): X509Certificate | undefined {
  const raw = socket instanceof TLSSocket ? socket.getPeerCertificate()?.raw : undefined;
  return raw && new X509Certificate(raw);
}

const untrusted = (message: string) => new GatewayError('upstream_untrusted', message);

/** A handshake that tried to resume a TLS session failed. The next one will be a full handshake. */
export class ResumptionFailed extends Error {}

/** Performs the TLS handshake with one server, and verifies its certificate before any data is sent. */
export class TlsPolicy {
  readonly #contexts = new Map<boolean, { trust: SecureContext; session?: Buffer }>();
  #resumesFrom = 0;

  /** The certificate must be for `address`, wherever its SRV records lead. */
  constructor(
    private readonly protocol: Protocol,
    private readonly address: UpstreamAddress,
    private readonly settings: UpstreamSettings,
  ) {
    if (address.security === 'none') return;
    this.#contextFor(false);
    if (settings.clientCert !== undefined) this.#contextFor(true);
  }

  async secure(plain: Socket, showsCertificate: boolean, signal: AbortSignal): Promise<TLSSocket> {
    const { host } = this.address;
    const context = this.#contextFor(showsCertificate);
    const session = Date.now() < this.#resumesFrom ? undefined : context.session;
    const socket = connect({
      socket: plain,
      host,
      servername: isIP(host) ? undefined : host,
      secureContext: context.trust,
      session,
      checkServerIdentity: (name, certificate) =>
        this.#namesService(certificate) ? undefined : checkMailServerIdentity(name, certificate),
      // `#check` decides, before a byte is read or written. Node's own refusal would hide the certificate.
      rejectUnauthorized: false,
    });
    // `once` below rejects on a handshake error. A later error is read from `socket.errored` on `close`.
    socket.on('error', () => {});
    // Resumption skips the name and key checks, so a session is kept only if it was CA-verified and no pins are set.
    socket.on('session', (next) => {
      if (socket.authorized && this.settings.pin.length === 0) context.session = next;
    });
    try {
      await once(socket, 'secureConnect', { signal });
      this.#check(socket);
      return socket;
    } catch (error) {
      socket.destroy();
      context.session = undefined;
      signal.throwIfAborted();
      if (error instanceof GatewayError) throw error;
      if (!session) throw this.#handshakeFailure(error);
      // When it requests client certificates, Dovecot 2.3 issues TLS sessions but disconnects clients that resume them.
      this.#resumesFrom = Date.now() + HOUR;
      throw new ResumptionFailed();
    }
  }

  // Connections with and without the client certificate use separate contexts: a resumed session would inherit it.
  #contextFor(showsCertificate: boolean) {
    const { ca, minTls, clientCert: cert, clientKey: key } = this.settings;
    const context = this.#contexts.get(showsCertificate) ?? {
      trust: createTrust(ca, { minVersion: `TLSv${minTls}`, ...(showsCertificate && { cert, key }) }),
    };
    this.#contexts.set(showsCertificate, context);
    return context;
  }

  /** Whether the certificate has an SRV-ID for this service (RFC 7817). */
  #namesService(certificate: PeerCertificate): boolean {
    const { host, security } = this.address;
    const names = altNamesOf(certificate).map((name) => name.toLowerCase());
    const isNamed = (service: string) => names.includes(`othername:srvname:${service}.${host}`);
    return security === 'srv' && Object.values(SERVICES[this.protocol]).some(isNamed);
  }

  #check(socket: TLSSocket): void {
    const { pin: pins } = this.settings;
    if (pins.length === 0 && socket.authorized) return;
    const certificate = certificateOf(socket);
    if (!certificate) throw untrusted('The mail server presented no certificate.');
    const keyHash = sha256(certificate.publicKey.export({ type: 'spki', format: 'der' }));
    if (pins.some((pin) => pin.equals(keyHash) || pin.equals(sha256(certificate.raw)))) return;

    // The message does not suggest pinning this certificate, which may be an attacker's (RFC 8314 section 5.4).
    const { host, security } = this.address;
    const names = (certificate.subjectAltName ?? certificate.subject ?? '').replace(/\s+/g, ' ').slice(0, 200);
    const rename =
      security === 'srv' ? `Name the server itself, as in ${this.protocol}s://HOST` : 'Use one of its names';
    const advice = names.split(/,? /).some(hasPartialWildcard)
      ? 'A wildcard must be the whole first label (RFC 7817). Have the certificate replaced'
      : rename;
    const faults: Record<string, string> = {
      CERT_HAS_EXPIRED: `has expired: it, or its issuer's, is valid until ${certificate.validTo}. Renew it`,
      CERT_NOT_YET_VALID: `is not valid before ${certificate.validFrom}. Check this machine's clock`,
      ERR_TLS_CERT_ALTNAME_INVALID: `is for ${names}, and not for ${host}. ${advice}`,
      DEPTH_ZERO_SELF_SIGNED_CERT:
        'is self-signed. If the server is yours, copy the certificate from it and pass that with --ca',
    };
    const code = String(socket.authorizationError);
    const fault =
      pins.length > 0
        ? 'matches no pin. Ask its operator whether the key has changed'
        : (faults[code] ?? `is not trusted (${code}). Have the server send its whole chain, or pass its CA with --ca`);
    throw untrusted(`The mail server's certificate ${fault}.`);
  }

  #handshakeFailure(error: unknown): GatewayError {
    const { code = '', reason = messageOf(error) } = error as { code?: string; reason?: string };
    const advice = /WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code)
      ? ` If this port uses STARTTLS, write ${this.protocol}://.`
      : /PROTOCOL/.test(code)
        ? ' Enable a newer TLS version on the server.'
        : ' Check the port, and whether the server needs a newer TLS version enabled.';
    return untrusted(`TLS ${this.settings.minTls} or later with the mail server failed: ${reason}.${advice}`);
  }
}
