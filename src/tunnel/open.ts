import type { Credentials } from '../auth/credentials.js';
import type { GatewayError } from '../common/errors.js';
import type { GatewaySettings } from '../config/settings.js';
import type { Protocol } from '../config/upstreams.js';
import { encodeStatus } from '../imap/wire/encoder.js';
import { type openLoggedInSmtp, openSmtp } from '../smtp/open.js';
import { ownReply } from '../smtp/reply.js';
import type { Route } from '../upstream/upstream.js';
import type { Upstreams } from '../upstream/upstreams.js';
import { ImapOpener, type LogIn } from './imap/open.js';
import { Router } from './router.js';
import { SmtpTunnel } from './smtp/smtp-tunnel.js';
import type { Tunnel } from './tunnel.js';
import type { TunnelState } from './types.js';

export interface Destination {
  protocol: Protocol;
  /** The upstream's name, if the client gave one. */
  upstream?: string;
  /** The client's IP address. */
  address: string;
}

/** The body of the 409 response that tells a client that its connection was lost. */
export const lossNotice = (protocol: Protocol, { message }: GatewayError): Buffer =>
  protocol === 'imap' ? encodeStatus('*', 'OK', message, 'CLOSED') : ownReply(451, `4.4.2 ${message}`);

export class TunnelOpener {
  constructor(
    private readonly upstreams: Upstreams,
    private readonly settings: GatewaySettings,
    private readonly logIn: LogIn,
    private readonly logInToSmtp: (route: Route, credentials: Credentials) => ReturnType<typeof openLoggedInSmtp>,
  ) {}

  /** With credentials, the tunnel starts logged in. If it replaces a `lost` tunnel, it sends no greeting. */
  async open(
    { protocol, upstream, address }: Destination,
    credentials?: Credentials,
    lost?: TunnelState,
  ): Promise<Tunnel> {
    const { settings } = this;
    const router = new Router(this.upstreams, protocol, credentials?.upstream ?? upstream, address);
    if (protocol === 'imap') {
      const opener = new ImapOpener(router, settings, this.logIn);
      return credentials && lost ? opener.reopen(credentials, lost) : opener.open(credentials);
    }
    const { connection, greeting } = await (credentials
      ? this.logInToSmtp(router.route, credentials)
      : openSmtp(router.route, settings));
    return new SmtpTunnel(connection, lost ? undefined : greeting, credentials !== undefined, router, settings);
  }
}
