import type { AccountChanges, ChangedMailbox, LocatedSummary, MailboxFailure } from './api.generated.js';
import { hasCode } from './errors.js';
import type { Gateway } from './http/gateway.js';
import { type CallOptions, call, type RequestOf } from './rest.js';
import { ascendingTestOf } from './uid-set.js';

export interface ChangesPage extends AccountChanges {
  /** Drop everything that you hold before you apply this page: it is the first, or your state has expired. */
  reset: boolean;
}

export interface MailboxMirror extends Pick<ChangedMailbox, 'name' | 'uidValidity' | 'total' | 'unseen'> {
  /** In the order of their UIDs. */
  messages: LocatedSummary[];
}

/** A client's copy of an account. It is plain JSON: store it, and pass it to the next `syncAccount`. */
export interface AccountMirror {
  state: string;
  mailboxes: MailboxMirror[];
}

export interface SyncedAccount extends AccountMirror {
  /** The mailboxes that could not be read. The mirror keeps what it had of them. */
  failed: MailboxFailure[];
}

export interface AccountSyncOptions extends CallOptions, Omit<RequestOf<'getAccountChanges'>, 'since'> {
  /** Awaited after each page. A sync that is cut can be resumed from the last mirror that this was given. */
  onPage?(mirror: AccountMirror, page: ChangesPage): unknown;
}

const START = '0';

/** Yields the pages of `/changes` until it has caught up. The next page is requested only when it is wanted. */
export async function* accountChanges(
  gateway: Gateway,
  { since = START, ...query }: RequestOf<'getAccountChanges'> = {},
  options?: CallOptions,
): AsyncGenerator<ChangesPage> {
  // Starting again only once keeps a gateway that loses every state from causing an endless download.
  let mayRestart = true;
  for (let more = true; more; ) {
    const page = await call(gateway, 'getAccountChanges', { ...query, since }, options).catch((error) => {
      if (!mayRestart || since === START || !hasCode(error, 'state_expired')) throw error;
      [mayRestart, since] = [false, START];
      return call(gateway, 'getAccountChanges', { ...query, since }, options);
    });
    const reset = since === START;
    [since, more] = [page.state, page.more];
    yield { ...page, reset };
  }
}

const uidOf = ({ uid }: { uid: number | null }): number => uid ?? 0;

function applyToMessages(known: LocatedSummary[], { added, changed, removed }: ChangedMailbox): LocatedSummary[] {
  const [isRemoved, replaced] = [ascendingTestOf(removed), new Set(added.map(uidOf))];
  const changes = new Map(changed.map((each) => [each.uid, each]));
  return known
    .filter((message) => !isRemoved(uidOf(message)) && !replaced.has(uidOf(message)))
    .concat(added)
    .sort((a, b) => uidOf(a) - uidOf(b))
    .map((message) => (changes.has(uidOf(message)) ? { ...message, ...changes.get(uidOf(message)) } : message));
}

function applyPage(known: MailboxMirror[], page: ChangesPage): MailboxMirror[] {
  const byName = new Map((page.reset ? [] : known).map((mailbox) => [mailbox.name, mailbox]));
  for (const name of page.gone) byName.delete(name);
  for (const changes of page.mailboxes) {
    const { name, uidValidity, total, unseen, reset } = changes;
    const messages = applyToMessages(reset ? [] : (byName.get(name)?.messages ?? []), changes);
    byName.set(name, { name, uidValidity, total, unseen, messages });
  }
  return [...byName.values()];
}

/** Returns the updated mirror, without mutating `mirror`. */
export async function syncAccount(
  gateway: Gateway,
  mirror?: AccountMirror,
  { onPage, limit, window, mailbox, fields, ...options }: AccountSyncOptions = {},
): Promise<SyncedAccount> {
  let { state = START, mailboxes = [] } = mirror ?? {};
  const failed = new Map<string, MailboxFailure>();
  for await (const page of accountChanges(gateway, { since: state, limit, window, mailbox, fields }, options)) {
    [state, mailboxes] = [page.state, applyPage(mailboxes, page)];
    // A page need not try every mailbox, so a failure stands until a later page has that mailbox.
    for (const name of [...page.gone, ...page.mailboxes.map((each) => each.name)]) failed.delete(name);
    for (const failure of page.failed) failed.set(failure.mailbox, failure);
    await onPage?.({ state, mailboxes }, page);
  }
  return { state, mailboxes, failed: [...failed.values()] };
}
