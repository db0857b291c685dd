import type { BaseLogger } from 'pino';
import { Accounts } from './accounts/accounts.js';
import { LoginThrottle } from './accounts/login-throttle.js';
import { SessionLimiter } from './accounts/session-limiter.js';
import { Nodes } from './cluster/nodes.js';
import { Background } from './common/background.js';
import { shuttingDown } from './common/errors.js';
import type { GatewaySettings } from './config/settings.js';
import { Owners } from './session-tunnels/owners.js';
import { Tunnels } from './session-tunnels/tunnels.js';
import { SessionRecords } from './sessions/session-records.js';
import { Sessions } from './sessions/sessions.js';
import { Tickets } from './sessions/tickets.js';
import { openStore } from './store/open.js';
import { Sealer } from './store/sealer.js';
import type { KeyValueStore } from './store/store.js';
import { TunnelOpener } from './tunnel/open.js';
import { Upstreams } from './upstream/upstreams.js';

/** The state of one node, which all of its bindings share. */
export interface Gateway {
  readonly settings: GatewaySettings;
  readonly background: Background;
  readonly upstreams: Upstreams;
  readonly store: KeyValueStore;
  readonly sealer: Sealer;
  readonly nodes: Nodes;
  readonly owners: Owners;
  readonly sessionLimiter: SessionLimiter;
  readonly accounts: Accounts;
  readonly sessions: Sessions;
  readonly tunnels: Tunnels;
  readonly tickets: Tickets;
  close(): Promise<void>;
}

type Log = Pick<BaseLogger, 'info' | 'warn' | 'error'>;

export async function openGateway(settings: GatewaySettings, log: Log): Promise<Gateway> {
  const background = new Background(log);
  const upstreams = new Upstreams(settings, log, background);
  const store = await openStore(settings, log);
  const sealer = new Sealer(settings.secret);
  const sessionLimiter = new SessionLimiter(settings);
  const throttle = new LoginThrottle(store, sealer, settings);
  const accounts = new Accounts(upstreams, settings, sealer, sessionLimiter, throttle);
  const nodes = new Nodes(store, settings.leaseTimeout);
  const records = new SessionRecords(store, sealer, nodes.id, settings.sessionIdleTimeout);
  const sessions = new Sessions(records, accounts, sessionLimiter, settings);
  const owners = new Owners({ store, sealer, nodes, limits: settings }, sessions);
  const tunnels = new Tunnels(new TunnelOpener(upstreams, settings), sessions, sessionLimiter, throttle, owners);
  const tickets = new Tickets(sessions, accounts, sealer, settings);

  async function close(): Promise<void> {
    sessions.close(shuttingDown());
    accounts.close();
    await nodes.close();
    await store.close();
  }
  return {
    settings,
    background,
    upstreams,
    store,
    sealer,
    nodes,
    owners,
    sessionLimiter,
    accounts,
    sessions,
    tunnels,
    tickets,
    close,
  };
}
