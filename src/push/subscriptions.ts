import { randomBytes } from 'node:crypto';
import type { AuditLog } from '../accounts/audit-log.js';
import { guarded } from '../accounts/request-context.js';
import { coversMailbox } from '../accounts/scope.js';
import { revealed } from '../auth/stored-credentials.js';
import { GatewayError, invalidRequest } from '../common/errors.js';
import { DAY, KiB, SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import { UidSet } from '../imap/wire/uid-set.js';
import type { MailContext } from '../mail/context.js';
import { chooseMailboxes, listSelectable } from '../mail/mailboxes/selectable.js';
import { compileFilter, type Filter } from '../mail/search/filter.js';
import type { RequestedDestination } from './delivery/destination.js';
import type { Dispatcher } from './dispatcher.js';
import { findMatching } from './messages.js';
import { ignoreSealedElsewhere, keyOfAccount, type StoredSubscription } from './records.js';
import { SelectedFeed } from './selected-feed.js';
import { isRevoked, type PushServices } from './services.js';
import { type Definition, EVENT_TYPES, type EventType, type Selection, type Subscription } from './subscription.js';

/** The caller. With `token`, it sees only that token's subscriptions. */
export interface Subscriber {
  context: MailContext;
  token?: Definition['token'];
}

export interface SubscriptionRequest extends RequestedDestination {
  /** Names, or special uses such as `\Sent`. */
  mailboxes?: string[];
  events?: EventType[];
  filter?: Filter;
  include?: 'summary';
  /** In seconds. */
  expiresIn?: number;
}

const DEFAULT_LIFETIME = 30 * DAY;
// The whole record is written at each delivery.
const MAX_SELECTION_BYTES = 16 * KiB;
const MAX_WRITE_ATTEMPTS = 16;
const ID = /^sub_[\da-f]{32}$/;

const notFound = () => new GatewayError('not_found', 'There is no such subscription. It may have ended.');

/** Makes, lists, renews and ends subscriptions, on any node. The dispatcher of one node runs them. */
export class Subscriptions {
  constructor(
    private readonly services: PushServices,
    private readonly dispatcher: Dispatcher,
    private readonly audit: AuditLog,
  ) {}

  /** Every event that happens after this has returned is delivered. */
  async create({ context, token }: Subscriber, request: SubscriptionRequest): Promise<Subscription> {
    const { deliverer, sessionLimiter, records, accounts } = this.services;
    const { account } = context;
    const destination = deliverer.checkDestination(request);
    const lifetime = this.#lifetimeOf(request.expiresIn);
    const accountKey = keyOfAccount(account);
    await this.#checkCount(accountKey);
    const selection = await selectionOf(context, request);
    const permit = sessionLimiter.takeStream(account.foldedId);
    const feed = new SelectedFeed(this.services, context, selection);
    let isWatchedHere = false;
    try {
      await feed.begin(undefined);
      await feed.next();
      const createdAt = Date.now();
      const definition: Definition = {
        ...selection,
        account: { id: account.id, foldedId: account.foldedId, loginUser: account.loginUser },
        token: token && { id: token.id, expiresAt: token.expiresAt },
        destination,
        credentials: revealed(account.credentials),
        createdAt,
        expiresAt: Math.min(createdAt + lifetime, token?.expiresAt ?? Infinity),
      };
      await accounts.keepUntil(account.credentials, definition.expiresAt);
      const id = `sub_${randomBytes(16).toString('hex')}`;
      const stored = records.revise({ id, definition, progress: { position: feed.position } }, {});
      await guarded(context, () => this.#add(accountKey, stored));
      this.#log(context, stored, 'created');
      permit.release();
      isWatchedHere = await this.dispatcher.notify(accountKey);
      return stored;
    } finally {
      permit.release();
      feed.close(isWatchedHere);
      if (!isWatchedHere) account.shedConnections(SECOND);
    }
  }

  /** The oldest first. */
  async list(subscriber: Subscriber): Promise<Subscription[]> {
    const live = await this.#liveOf(keyOfAccount(subscriber.context.account));
    return live
      .filter((each) => isVisible(each, subscriber))
      .sort((a, b) => a.definition.createdAt - b.definition.createdAt);
  }

  async find(subscriber: Subscriber, id: string): Promise<StoredSubscription> {
    const stored = ID.test(id) ? await this.#readLive(id) : undefined;
    if (!stored || !isVisible(stored, subscriber)) throw notFound();
    return stored;
  }

  /** Sets a new expiry, and takes the caller's credentials. A suspended subscription goes on from its position. */
  async renew(subscriber: Subscriber, id: string, expiresIn: number | undefined): Promise<Subscription> {
    const { records, accounts } = this.services;
    const { context } = subscriber;
    const { account } = context;
    const lifetime = this.#lifetimeOf(expiresIn);
    const old = (await this.find(subscriber, id)).definition;
    // A session may live on a connection from before a change of password, and must not put the old password back.
    if (JSON.stringify(old.credentials) !== JSON.stringify(revealed(account.credentials)))
      (await account.connect(context.client)).close();
    const expiresAt = Math.min(Date.now() + lifetime, old.token?.expiresAt ?? Infinity);
    const changes = { expiresAt, credentials: revealed(account.credentials), stoppedBy: undefined };
    await accounts.keepUntil(account.credentials, expiresAt);
    const accountKey = keyOfAccount(account);
    await records.enlist(accountKey, id);
    const renewed = await guarded(context, async () => {
      for (let attempt = 0; attempt < MAX_WRITE_ATTEMPTS; attempt++) {
        const stored = await this.find(subscriber, id);
        const next = records.revise(stored, { definition: { ...stored.definition, ...changes } });
        if (await records.swap(stored, next)) return next;
      }
      throw new GatewayError('directory_unavailable', 'The subscription keeps changing.', { retryAfterSeconds: 1 });
    });
    this.#log(context, renewed, 'renewed');
    await this.dispatcher.notify(accountKey);
    return renewed;
  }

  async remove(subscriber: Subscriber, id: string): Promise<void> {
    const { context } = subscriber;
    const [stored, accountKey] = [await this.find(subscriber, id), keyOfAccount(context.account)];
    await guarded(context, () => this.services.records.remove(accountKey, id));
    this.#log(context, stored, 'deleted');
    await this.dispatcher.notify(accountKey);
  }

  #lifetimeOf(expiresIn: number | undefined): number {
    const days = this.services.limits.maxSubscriptionDays;
    const max = days * DAY;
    if (expiresIn === undefined) return Math.min(DEFAULT_LIFETIME, max);
    if (expiresIn * SECOND <= max) return expiresIn * SECOND;
    throw invalidRequest(`expiresIn is in seconds, and max-subscription-days is ${days}.`);
  }

  async #add(accountKey: string, stored: StoredSubscription): Promise<void> {
    const { records, background } = this.services;
    try {
      await records.swap(undefined, stored);
      await records.enlist(accountKey, stored.id);
      await this.#checkCount(accountKey, stored.id);
    } catch (error) {
      await records.remove(accountKey, stored.id).catch(background.reporter('remove-subscription'));
      await this.dispatcher.notify(accountKey);
      throw error;
    }
  }

  /** With `id`, it counts those that were listed before that one, so racing requests agree on which is over the limit. */
  async #checkCount(accountKey: string, id?: string): Promise<void> {
    const { limits } = this.services;
    const ids = (await this.#liveOf(accountKey)).map((each) => each.id);
    if ((id === undefined ? ids.length : ids.indexOf(id)) < limits.maxAccountSubscriptions) return;
    throw limitError('too_many_requests', 'This account has too many subscriptions', limits, 'maxAccountSubscriptions');
  }

  async #liveOf(accountKey: string): Promise<StoredSubscription[]> {
    const ids = await this.services.records.idsOf(accountKey);
    return (await Promise.all(ids.map((id) => this.#readLive(id)))).filter((each) => each !== undefined);
  }

  /** A record may outlast its subscription, while the subscriber is told or until its node notices. */
  async #readLive(id: string): Promise<StoredSubscription | undefined> {
    const { records } = this.services;
    const stored = await records.read(id).catch(ignoreSealedElsewhere);
    if (!stored) return undefined;
    const { definition } = stored;
    const isLive = !(await isRevoked(this.services, definition)) && Date.now() < definition.expiresAt;
    return isLive && definition.stoppedBy !== 'expired' ? stored : undefined;
  }

  #log(
    { account, client }: MailContext,
    { definition }: Subscription,
    outcome: 'created' | 'renewed' | 'deleted',
  ): void {
    this.audit.subscription({ user: account.user, address: client, via: definition.destination.kind }, outcome);
  }
}

function isVisible({ definition }: Subscription, { context: { account }, token }: Subscriber): boolean {
  const isSameAccount = definition.account.id === account.id && definition.account.loginUser === account.loginUser;
  return isSameAccount && (!token || definition.token?.id === token.id);
}

/** Resolves the mailboxes to names within the caller's scope, and has the server try the filter. */
async function selectionOf(context: MailContext, request: SubscriptionRequest): Promise<Selection> {
  const { scope, limits } = context;
  const filter = request.filter && compileFilter(request.filter, limits.maxNesting) ? request.filter : null;
  const listed = request.mailboxes || filter ? await listSelectable(context) : [];
  const allowed = listed.filter(({ name }) => coversMailbox(scope, name));
  const chosen = request.mailboxes && chooseMailboxes(allowed, request.mailboxes);
  const selection: Selection = {
    mailboxes: chosen?.map(({ name }) => name) ?? scope?.mailboxes ?? null,
    events: EVENT_TYPES.filter((type) => request.events?.includes(type) ?? true),
    filter,
    include: request.include ?? null,
  };
  if (Buffer.byteLength(JSON.stringify(selection)) > MAX_SELECTION_BYTES)
    throw invalidRequest(`mailboxes and filter may have up to ${MAX_SELECTION_BYTES / KiB} KiB together.`);
  const [first] = chosen ?? allowed;
  if (filter && first) await findMatching({ context, name: first.name }, UidSet.of([1]), filter);
  return selection;
}
