import type { BaseLogger } from 'pino';
import { Accounts } from './accounts/accounts.js';
import { AuditLog } from './accounts/audit-log.js';
import { BufferBudget } from './accounts/buffer-budget.js';
import { CpuBudget } from './accounts/cpu-budget.js';
import { Grants } from './accounts/grants/grants.js';
import { LoginThrottle } from './accounts/login-throttle.js';
import { MemoryBudget } from './accounts/memory-budget.js';
import { Pauses } from './accounts/pauses.js';
import { Pools } from './accounts/pools.js';
import { SendLimiter } from './accounts/send-limiter.js';
import { SessionLimiter } from './accounts/session-limiter.js';
import { Locks } from './cluster/locks.js';
import { Nodes } from './cluster/nodes.js';
import { Background } from './common/background.js';
import { shuttingDown } from './common/errors.js';
import { nodeSockets } from './config/capacity.js';
import type { GatewaySettings } from './config/settings.js';
import { createMailServices, type MailServices } from './mail/context.js';
import { Checkpoints } from './mail/idempotency/checkpoints.js';
import { IdempotencyKeys } from './mail/idempotency/keys.js';
import { MailIndex } from './mail/index/mail-index.js';
import { Uploads } from './mail/uploads/uploads.js';
import { Watchers } from './mail/watch/watchers.js';
import { Deliverer } from './push/delivery/deliverer.js';
import { Dispatcher } from './push/dispatcher.js';
import { SubscriptionRecords } from './push/records.js';
import { Subscriptions } from './push/subscriptions.js';
import { Owners } from './session-tunnels/owners.js';
import { TunnelAccounting } from './session-tunnels/tunnel-accounting.js';
import { Tunnels } from './session-tunnels/tunnels.js';
import { SessionRecords } from './sessions/session-records.js';
import { Sessions } from './sessions/sessions.js';
import { Tickets } from './sessions/tickets.js';
import { TokenRecords } from './sessions/token-records.js';
import { Tokens } from './sessions/tokens.js';
import { openStore } from './store/open.js';
import { Sealer } from './store/sealer.js';
import type { KeyValueStore } from './store/store.js';
import { TunnelOpener } from './tunnel/open.js';
import { ConnectionBudget } from './upstream/connection-budget.js';
import { Upstreams } from './upstream/upstreams.js';

/** The state of one node, which all of its bindings share. */
export interface Gateway {
  readonly settings: GatewaySettings;
  readonly background: Background;
  readonly connections: ConnectionBudget;
  readonly upstreams: Upstreams;
  readonly store: KeyValueStore;
  readonly sealer: Sealer;
  readonly nodes: Nodes;
  readonly sessionLimiter: SessionLimiter;
  readonly memory: MemoryBudget;
  readonly buffers: BufferBudget;
  readonly pools: Pools;
  readonly grants: Grants;
  readonly accounts: Accounts;
  readonly mail: MailServices;
  readonly watchers: Watchers;
  readonly uploads: Uploads;
  readonly deliverer: Deliverer;
  readonly dispatcher: Dispatcher;
  readonly subscriptions: Subscriptions;
  readonly sessions: Sessions;
  readonly tokens: Tokens;
  readonly tickets: Tickets;
  readonly audit: AuditLog;
  readonly owners: Owners;
  readonly tunnels: Tunnels;
  close(): Promise<void>;
}

type Log = Pick<BaseLogger, 'info' | 'warn' | 'error'>;

/** The composition root. No module keeps state of its own, so two gateways in one process share nothing. */
export async function openGateway(settings: GatewaySettings, log: Log): Promise<Gateway> {
  const background = new Background(log);
  const connections = new ConnectionBudget(settings, nodeSockets());
  const upstreams = new Upstreams(settings, log, background, connections);
  const store = await openStore(settings, log);
  const sealer = new Sealer(settings.secret);
  const nodes = new Nodes(store, settings.leaseTimeout, background);

  const sessionLimiter = new SessionLimiter(settings);
  const memory = new MemoryBudget(settings);
  const buffers = new BufferBudget(settings);
  const cpu = new CpuBudget(settings);
  const throttle = new LoginThrottle(store, sealer, settings);
  const pauses = new Pauses(store, sealer, settings, background);
  const grants = new Grants({ store, sealer, upstreams, limits: settings, background, nodeId: nodes.id });
  const pools = new Pools(upstreams, settings, sealer, connections, cpu, pauses, background, grants);
  const audit = new AuditLog(log, sealer);
  const accounts = new Accounts(upstreams, pools, sessionLimiter, throttle, audit, background, grants);
  const sendLimiter = new SendLimiter(store, sealer, settings, audit);

  const locks = new Locks(store, settings.leaseTimeout, background);
  const idempotencyKeys = new IdempotencyKeys({ store, sealer, nodes, background });
  const checkpoints = new Checkpoints(store, sealer);
  const index = new MailIndex(store, sealer, settings, background);
  const mail = createMailServices({
    background,
    cpu,
    memory,
    buffers,
    index,
    locks,
    idempotencyKeys,
    checkpoints,
    sendLimiter,
  });
  const watchers = new Watchers();
  const uploads = new Uploads(nodes, settings, background);
  const deliverer = new Deliverer(settings, background, { onSocket: (socket) => connections.addClient(socket) });

  const records = new SessionRecords(store, sealer, nodes.id, settings.sessionIdleTimeout);
  const sessions = new Sessions(records, accounts, sessionLimiter, settings, background);
  const tokens = new Tokens(new TokenRecords(store, sealer), { accounts, locks, audit, background }, settings);
  const tickets = new Tickets(sessions, tokens, accounts, sealer, settings);
  const owners = new Owners({ store, sealer, nodes, limits: settings, background }, sessions);
  const accounting = new TunnelAccounting(accounts, connections, sendLimiter);
  const tunnels = new Tunnels(
    new TunnelOpener(upstreams, settings, pools.logIn, pools.logInToSmtp),
    sessions,
    sessionLimiter,
    accounting,
    owners,
  );
  connections.onShareFull((account) => tunnels.closeIdlest(account));

  const push = {
    ...{ limits: settings, background, store, nodes, accounts, sessionLimiter, mail, watchers, deliverer },
    records: new SubscriptionRecords(store, sealer),
  };
  const dispatcher = new Dispatcher(push);
  const subscriptions = new Subscriptions(push, dispatcher, audit);
  if (deliverer.isEnabled) dispatcher.start();

  async function close(): Promise<void> {
    dispatcher.close();
    watchers.close();
    uploads.close();
    deliverer.close();
    sessions.close(shuttingDown());
    tokens.close(shuttingDown());
    pools.close();
    mail.html.close();
    await grants.close();
    await nodes.close();
    await store.close();
  }
  return {
    settings,
    background,
    connections,
    upstreams,
    store,
    sealer,
    nodes,
    sessionLimiter,
    memory,
    buffers,
    pools,
    grants,
    accounts,
    mail,
    watchers,
    uploads,
    deliverer,
    dispatcher,
    subscriptions,
    sessions,
    tokens,
    tickets,
    audit,
    owners,
    tunnels,
    close,
  };
}
