import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import type { BaseLogger } from 'pino';
import { withoutBrackets } from '../../common/addresses.js';
import { messageOf } from '../../common/errors.js';
import { MINUTE, SECOND } from '../../common/units.js';
import { type ProxyAddress, portOf } from '../../config/proxy-url.js';
import { describeAnswer, NoTunnel, ProxyError } from './errors.js';

// How long a refusal of CONNECT is remembered.
const REFUSAL_LIFETIME = 5 * MINUTE;

/** Opens connections to one gateway through one proxy. */
export class ProxyDialer {
  /** For CONNECT and forwarded requests. They must never be sent inside a tunnel, where the gateway would get them. */
  readonly credentials: Record<string, string>;
  readonly #sockets = new Set<Socket>();
  #forwarding: Promise<boolean> | undefined;
  #forwardingExpires = Number.POSITIVE_INFINITY;
  #isClosed = false;

  constructor(
    readonly proxy: ProxyAddress,
    readonly gateway: URL,
    private readonly secureContext: SecureContext,
    private readonly timeout: number,
    private readonly log: Pick<BaseLogger, 'info'>,
  ) {
    this.credentials = proxy.authorization ? { 'proxy-authorization': proxy.authorization } : {};
  }

  /** Whether requests must be forwarded, because the proxy opens no tunnel. Never so for an HTTPS gateway. */
  async mustForward(): Promise<boolean> {
    if (this.gateway.protocol === 'https:') return false;
    if (!this.#forwarding || Date.now() >= this.#forwardingExpires) {
      this.#forwardingExpires = Number.POSITIVE_INFINITY;
      this.#forwarding = this.#probe();
    }
    return this.#forwarding;
  }

  /** A connection for forwarded requests. */
  async toProxy(): Promise<Socket> {
    const { host, port, name, isSecure } = this.proxy;
    if (this.#isClosed) throw new ProxyError(`The bridge has stopped using the proxy ${name}.`);
    const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: MINUTE });
    await this.#await(socket, once(socket, 'connect')).catch((error) => {
      throw new ProxyError(`The proxy ${name} cannot be reached: ${messageOf(error)}.`);
    });
    return isSecure ? this.#secure(socket, host, `the proxy ${name}`) : socket;
  }

  /** A tunnel to the gateway, with TLS inside it if the gateway's URL asks for that. */
  async toGateway(): Promise<Socket> {
    const { protocol, hostname } = this.gateway;
    if (protocol === 'https:') {
      const peer = `the gateway through the proxy ${this.proxy.name}`;
      return this.#secure(await this.#tunnel(), withoutBrackets(hostname), peer);
    }
    return this.#tunnel().catch((error) => {
      if (!(error instanceof NoTunnel) || error.isAboutCredentials) throw error;
      // Not a ProxyError, since the next attempt may get through as a forwarded request.
      this.#forwarding = undefined;
      throw new Error(error.message);
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const socket of this.#sockets) socket.destroy(new Error('the bridge is stopping'));
  }

  async #probe(): Promise<boolean> {
    try {
      (await this.#tunnel()).destroy();
      return false;
    } catch (error) {
      this.#forwardingExpires = 0;
      if (!(error instanceof NoTunnel) || error.isAboutCredentials) throw error;
      // A server error may only mean that the gateway is down, so it is not remembered.
      if (error.status < 500 || error.status === 501) {
        this.#forwardingExpires = Date.now() + REFUSAL_LIFETIME;
        this.log.info({ reason: error.message }, 'using forwarded requests');
      }
      return true;
    }
  }

  /** RFC 9110 section 9.3.6. */
  async #tunnel(): Promise<Socket> {
    const socket = await this.toProxy();
    const target = `${this.gateway.hostname}:${portOf(this.gateway)}`;
    const headers = { host: target, connection: 'keep-alive', ...this.credentials };
    const asking = request({ method: 'CONNECT', path: target, headers, createConnection: () => socket }).end();
    const [answer, , head] = (await this.#await(socket, once(asking, 'connect')).catch((error) => {
      throw new NoTunnel(`The proxy ${this.proxy.name} gave no HTTP answer to CONNECT: ${messageOf(error)}.`);
    })) as [IncomingMessage, Socket, Buffer];
    const { statusCode: status = 0 } = answer;
    if (status < 200 || status >= 300) {
      socket.destroy();
      throw new NoTunnel(describeAnswer(this.proxy, `CONNECT ${target}`, status, answer.headers), status);
    }
    if (head.length > 0) socket.unshift(head);
    return socket;
  }

  async #secure(plain: Socket, host: string, peer: string): Promise<Socket> {
    const socket = connectTls({
      socket: plain,
      host,
      servername: isIP(host) ? undefined : host,
      secureContext: this.secureContext,
      rejectUnauthorized: true,
      ALPNProtocols: ['http/1.1'],
    });
    await this.#await(socket, once(socket, 'secureConnect')).catch((error) => {
      plain.destroy();
      const isUnknownIssuer = /SELF_SIGNED|UNABLE_TO_(?:GET_ISSUER|VERIFY)/.test(error.code);
      const advice = isUnknownIssuer ? ' To trust its issuer, give that certificate in --ca.' : '';
      throw new ProxyError(`TLS with ${peer} failed: ${error.reason ?? messageOf(error)}.${advice}`);
    });
    return socket;
  }

  /** Waits for one step of opening a connection. The step must fail when the socket does. */
  async #await<Result>(socket: Socket, step: Promise<Result>): Promise<Result> {
    if (!this.#sockets.has(socket)) {
      this.#sockets.add(socket);
      // An error reaches the step, or later the HTTP client. Between the two, it must not end the process.
      socket.on('error', () => {}).once('close', () => this.#sockets.delete(socket));
    }
    const expire = () => socket.destroy(new Error(`nothing came in ${this.timeout / SECOND} s`));
    const timer = setTimeout(expire, this.timeout);
    return step.finally(() => clearTimeout(timer));
  }
}
