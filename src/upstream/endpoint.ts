import type { Socket } from 'node:net';
import type { BaseLogger } from 'pino';
import { type HostAndPort, isLoopback, plainAddress } from '../common/addresses.js';
import type { Background } from '../common/background.js';
import { GatewayError, hasCode } from '../common/errors.js';
import { Semaphore } from '../common/semaphore.js';
import { SECOND } from '../common/units.js';
import type { Protocol, UpstreamAddress, UpstreamSettings } from '../config/upstreams.js';
import type { ConnectionBudget } from './connection-budget.js';
import { dial } from './dial.js';
import { Discovery } from './discovery.js';
import { proxyHeader } from './proxy-header.js';
import { TlsPolicy, tlsOf } from './tls-policy.js';

export interface UpstreamDependencies {
  dns: readonly string[];
  log: Pick<BaseLogger, 'info'>;
  background: Pick<Background, 'report'>;
  /** Missing in commands that open only a few connections. */
  budget?: ConnectionBudget;
  maxHandshakes?: number;
}

export interface ConnectOptions {
  signal: AbortSignal;
  client: string | undefined;
  /** True for the `own-login` user, who logs in with the gateway's own identity. */
  isOwn: boolean;
}

export interface Connected {
  socket: Socket;
  /** If present, the socket is still cleartext. Call it once the server has accepted STARTTLS. */
  startTls?(plain: Socket): Promise<Socket>;
}

// The connect time-out while another SRV target remains to be tried.
const FALLBACK_TIMEOUT_MS = 2 * SECOND;

/** The IMAP or the SMTP server of an upstream, and the way to reach it safely. */
export class Endpoint {
  readonly handshakes: Semaphore;
  readonly #policy: TlsPolicy;
  readonly #discovery: Discovery | undefined;
  readonly #logged = new Set<string>();

  constructor(
    readonly protocol: Protocol,
    readonly address: UpstreamAddress,
    private readonly settings: UpstreamSettings,
    private readonly dependencies: UpstreamDependencies,
  ) {
    this.#policy = new TlsPolicy(protocol, address, settings);
    const { dns, background, maxHandshakes = Number.POSITIVE_INFINITY } = dependencies;
    this.handshakes = new Semaphore(maxHandshakes);
    if (address.security === 'srv') this.#discovery = new Discovery(protocol, address.host, dns, background);
  }

  async connect({ signal, client, isOwn }: ConnectOptions): Promise<Connected> {
    const { socket, security } = await this.#dialAny(signal);
    const [address = '', port = 0] = [socket.remoteAddress, socket.remotePort];
    if (security === 'none' && !isLoopback(address)) {
      socket.destroy();
      throw new GatewayError('upstream_untrusted', `${this.protocol}+plain:// led to an address that is not loopback.`);
    }
    if (this.settings.passAddress === 'proxy') {
      await new Promise((done) => socket.write(proxyHeader(plainAddress(client), { address, port }), done));
    }
    // With `own-login`, only that login presents the client certificate: some servers prefer its name to the login
    // name.
    const showsCertificate = isOwn || !this.settings.ownLogin;
    const startTls = async (plain: Socket) => this.#log(await this.#policy.secure(plain, showsCertificate, signal));
    if (security === 'tls') return { socket: await startTls(socket) };
    return security === 'none' ? { socket } : { socket, startTls };
  }

  async #dialAny(signal: AbortSignal): Promise<{ socket: Socket; security: UpstreamAddress['security'] }> {
    const servers = (await this.#discovery?.servers()) ?? [this.address];
    for (const server of servers.slice(0, -1)) {
      const timeout = AbortSignal.timeout(FALLBACK_TIMEOUT_MS);
      try {
        return { socket: await this.#dial(server, AbortSignal.any([signal, timeout])), security: server.security };
      } catch (error) {
        // If `signal` has fired, dialling the last server throws its reason.
        if (signal.aborted) break;
        if (hasCode(error, 'overloaded')) throw error;
        const late = new GatewayError('upstream_timeout', `${server.host}:${server.port} did not accept in time.`);
        this.dependencies.background.report('dial-srv-target', timeout.aborted ? late : error);
      }
    }
    const last = servers.at(-1) ?? this.address;
    const socket = await this.#dial(last, signal).catch((error) => {
      this.#discovery?.expireSoon();
      throw error;
    });
    return { socket, security: last.security };
  }

  #dial(server: HostAndPort, signal: AbortSignal): Promise<Socket> {
    const open = () => dial(server, signal);
    return this.dependencies.budget?.open(open, signal) ?? open();
  }

  /** Logs each distinct set of TLS parameters once, so that a change stands out. */
  #log(socket: Socket): Socket {
    const facts = { protocol: this.protocol, host: this.address.host, ...tlsOf(socket) };
    const kind = JSON.stringify(facts);
    if (!this.#logged.has(kind)) this.dependencies.log.info(facts, 'TLS with the mail server');
    this.#logged.add(kind);
    return socket;
  }
}
