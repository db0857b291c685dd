import type { Accounts } from '../accounts/accounts.js';
import { type Identity, identityOf } from '../accounts/identity.js';
import type { SendLimiter } from '../accounts/send-limiter.js';
import type { Credentials } from '../auth/credentials.js';
import { asGatewayError, GatewayError } from '../common/errors.js';
import type { Destination } from '../tunnel/open.js';
import type { Tunnel } from '../tunnel/tunnel.js';
import type { Exchange } from '../tunnel/types.js';
import type { ConnectionBudget } from '../upstream/connection-budget.js';

export type OnLogin = (credentials: Credentials | undefined, identity: Identity) => Promise<void> | void;

/** Counts each tunnel's logins, connection and messages against its user's limits. */
export class TunnelAccounting {
  readonly #identities = new WeakMap<Tunnel, Identity>();

  constructor(
    private readonly accounts: Accounts,
    private readonly budget: ConnectionBudget,
    private readonly sendLimiter: SendLimiter,
  ) {}

  /** Call once a tunnel is logged in. If its account has no connection to spare, this closes it and throws. */
  assign(tunnel: Tunnel, identity: Identity): void {
    try {
      this.budget.charge(tunnel.socket, identity.foldedId);
    } catch (error) {
      tunnel.close(asGatewayError(error));
      throw error;
    }
    this.#identities.set(tunnel, identity);
  }

  hooksFor(
    tunnel: Tunnel,
    { address, protocol, upstream }: Destination,
    onLogin: OnLogin,
  ): Pick<Exchange, 'beginLogin' | 'onLogin' | 'beginSend'> {
    return {
      beginLogin: (user) => this.accounts.beginLogin(user, address, `${protocol}-tunnel`, upstream),
      onLogin: (credentials) => {
        const { route, user } = tunnel.router;
        const identity = identityOf(route.upstream, credentials ?? { user, actAs: '' });
        this.assign(tunnel, identity);
        return onLogin(credentials, identity);
      },
      beginSend: () => {
        const identity = this.#identities.get(tunnel);
        if (!identity) throw new GatewayError('not_logged_in', 'Log in first.');
        return this.sendLimiter.begin(identity, address, 'smtp-tunnel');
      },
    };
  }
}
