import type { Accounts } from '../accounts/accounts.js';
import type { SessionLimiter } from '../accounts/session-limiter.js';
import type { Nodes } from '../cluster/nodes.js';
import type { Background } from '../common/background.js';
import type { Limits } from '../config/settings.js';
import type { MailServices } from '../mail/context.js';
import type { Watchers } from '../mail/watch/watchers.js';
import { tokenExists } from '../sessions/token-records.js';
import type { KeyValueStore } from '../store/store.js';
import type { Deliverer } from './delivery/deliverer.js';
import type { SubscriptionRecords } from './records.js';
import type { Definition } from './subscription.js';

/** What the subscriptions of one node share. */
export interface PushServices {
  readonly limits: Limits;
  readonly background: Background;
  readonly store: KeyValueStore;
  readonly nodes: Nodes;
  readonly accounts: Accounts;
  readonly sessionLimiter: SessionLimiter;
  readonly mail: MailServices;
  readonly watchers: Watchers;
  readonly deliverer: Deliverer;
  readonly records: SubscriptionRecords;
}

/** Whether the subscription's token was revoked. A subscription that expires with its token gets the usual notice. */
export async function isRevoked({ store }: PushServices, { token, expiresAt }: Definition): Promise<boolean> {
  return token !== undefined && !(await tokenExists(store, token.id)) && Date.now() < expiresAt;
}
