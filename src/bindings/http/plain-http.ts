import type { Socket } from 'node:net';
import proxyAddr from '@fastify/proxy-addr';
import type { FastifyRequest } from 'fastify';
import { isLoopback } from '../../common/addresses.js';
import { GatewayError } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import { checkHop } from '../nodes/hop.js';

/** Refuses requests over unencrypted, untrusted connections, before any password is checked. */
export class PlainHttpGuard {
  readonly #isProxy: (address: string, hop: number) => boolean;

  constructor(
    private readonly gateway: Gateway,
    proxies: readonly string[],
  ) {
    this.#isProxy = proxyAddr.compile([...proxies]);
  }

  checkSocket(socket: Socket): void {
    if (this.#isSafe(socket)) return;
    const advice = 'Use HTTPS. An operator can name a proxy in trust-proxy, or set allow-plain-http.';
    throw new GatewayError('https_required', `Credentials are not taken over plain HTTP from this address. ${advice}`);
  }

  readonly onRequest = (request: FastifyRequest, _reply: unknown, done: () => void): void => {
    const { socket } = request.raw;
    // A host application has its own `trustProxy` setting, which `ips` and `protocol` reflect.
    const isVouchedFor = () =>
      (request.ips?.length ?? 0) > 1 || request.protocol === 'https' || checkHop(request, this.gateway.sealer);
    if (!this.#isSafe(socket) && !isVouchedFor()) this.checkSocket(socket);
    done();
  };

  #isSafe(socket: Socket): boolean {
    if ((socket as { encrypted?: boolean }).encrypted || this.gateway.settings.allowPlainHttp) return true;
    // A Unix socket has no address.
    const address = socket.remoteAddress ?? (socket.destroyed ? undefined : '::1');
    return address !== undefined && (isLoopback(address) || this.#isProxy(address, 0));
  }
}
