import type { BaseLogger } from 'pino';
import { Accounts } from './accounts/accounts.js';
import { LoginThrottle } from './accounts/login-throttle.js';
import { Seats } from './accounts/session-limiter.js';
import { Nodes } from './cluster/nodes.js';
import { shuttingDown } from './common/errors.js';
import type { GatewaySettings } from './config/settings.js';
import { Owners } from './session-tunnels/owners.js';
import { Tunnels } from './session-tunnels/tunnels.js';
import { SessionStore } from './sessions/session-records.js';
import { Sessions } from './sessions/sessions.js';
import { Tickets } from './sessions/tickets.js';
import { openDirectory } from './store/open.js';
import { Sealer } from './store/sealer.js';
import type { Directory } from './store/store.js';
import { TunnelOpener } from './tunnel/open.js';
import { Upstreams } from './upstream/upstreams.js';

/** The state of one node, which all of its bindings share. */
export interface Gateway {
  readonly settings: GatewaySettings;
  readonly upstreams: Upstreams;
  readonly directory: Directory;
  readonly sealer: Sealer;
  readonly nodes: Nodes;
  readonly owners: Owners;
  readonly seats: Seats;
  readonly accounts: Accounts;
  readonly sessions: Sessions;
  readonly tunnels: Tunnels;
  readonly tickets: Tickets;
  close(): Promise<void>;
}

type Log = Pick<BaseLogger, 'info' | 'warn'>;

export async function openGateway(settings: GatewaySettings, log: Log): Promise<Gateway> {
  const upstreams = new Upstreams(settings, log);
  const directory = await openDirectory(settings, log);
  const sealer = new Sealer(settings.secret);
  const seats = new Seats(settings);
  const throttle = new LoginThrottle(directory, sealer, settings);
  const accounts = new Accounts(upstreams, settings, sealer, seats, throttle);
  const nodes = new Nodes(directory, settings.leaseTimeout);
  const store = new SessionStore(directory, sealer, nodes.id, settings.sessionIdleTimeout);
  const sessions = new Sessions(store, accounts, seats, settings);
  const owners = new Owners({ directory, sealer, nodes, limits: settings }, sessions);
  const tunnels = new Tunnels(new TunnelOpener(upstreams, settings), sessions, seats, throttle, owners);
  const tickets = new Tickets(sessions, accounts, sealer, settings);

  async function close(): Promise<void> {
    sessions.close(shuttingDown());
    accounts.close();
    await nodes.close();
    await directory.close();
  }
  return { settings, upstreams, directory, sealer, nodes, owners, seats, accounts, sessions, tunnels, tickets, close };
}
