import { setImmediate as nextTurn } from 'node:timers/promises';
import { runOnce } from '../../accounts/acquire.js';
import { afterChange, hasCode, isInDoubt, PartialChange } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { fetchByUid, store } from '../../imap/commands/messages.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type FetchedItems, flagsOf, modseqOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailServices } from '../context.js';
import {
  hasSelected,
  type MailboxRef,
  messageNotFound,
  type OpenMailbox,
  openMailbox,
  type PinnedRef,
} from '../open-mailbox.js';
import { assumedMailbox, reopen } from '../reopen-mailbox.js';
import { isMadeIn, lostFlagOf, type Step } from './flag-steps.js';

// Flag changes of single messages that arrive together share one connection, one SELECT and one round trip.

export interface FlagState {
  ref: PinnedRef;
  flags: string[];
  modseq: string | null;
}

/** An unconditional change that cannot remove its message. */
export interface FlagRequest {
  ref: MailboxRef;
  uid: number;
  steps: Step[];
  /** Called with the mailbox that the change may have reached. */
  onSending(mailbox: OpenMailbox): void;
}

/** A request without an outcome must be made again by itself, which does no harm. */
type Outcomes = Map<FlagRequest, { state: FlagState } | { error: unknown }>;

interface Batch {
  requests: [FlagRequest, ...FlagRequest[]];
  outcomes: Promise<Outcomes>;
}

const MAX_BATCH_SIZE = 50;

/** Each gateway's batches that have no connection yet. */
const gathering = new WeakMap<MailServices, Map<string, Batch>>();

/** Whether the error is about the connection or the account, and not about one of the messages. */
const concernsAll = (error: unknown): boolean => isInDoubt(error) || hasCode(error, 'upstream_busy');

/** Whether the mailbox, if it is found not to keep a flag, would be left with none of the change, and not with a part. */
function isAllOrNothing(assumed: OpenMailbox, { steps }: FlagRequest): boolean {
  // EXAMINE does not show which flags are kept.
  if (!assumed.isReadOnly) return lostFlagOf(assumed, steps) === undefined;
  return steps.length === 1 && steps.every(([action, flags]) => action !== 'FLAGS' && flags.length === 1);
}

function stateIn(mailbox: OpenMailbox, { ref, uid, steps }: FlagRequest, items: FetchedItems | undefined) {
  if (!items) return { error: messageNotFound(uid) };
  const state = { ref: { ...mailbox.ref, context: ref.context }, flags: flagsOf(items), modseq: modseqOf(items) };
  const isWhole = items.has('FLAGS') && (state.modseq === null) === (mailbox.highestModseq === null);
  return isWhole && steps.every((step) => isMadeIn(state.flags, step)) ? { state } : undefined;
}

/** Sends one STORE for each different step, and one FETCH behind them. */
async function storeAndFetch(mailbox: OpenMailbox, requests: FlagRequest[]): Promise<Outcomes> {
  const { connection, highestModseq } = mailbox;
  const wanted = requests.flatMap((request) => request.steps.map((step) => ({ request, step })));
  const refusals = new Map<FlagRequest, unknown[]>();
  const storing = [...groupBy(wanted, ({ step }) => step.flat().join(' ')).values()].map((group) => {
    const [action, flags] = (group[0] as { step: Step }).step;
    return store(connection, UidSet.of(group.map(({ request }) => request.uid)), action, flags).catch((error) => {
      for (const { request } of group) refusals.set(request, [...(refusals.get(request) ?? []), error]);
    });
  });
  const items = highestModseq === null ? '(UID FLAGS)' : '(UID FLAGS MODSEQ)';
  const fetching = fetchByUid(connection, UidSet.of(requests.map(({ uid }) => uid)), items);
  const [fetched] = await Promise.allSettled([fetching, ...storing]);
  const byUid = new Map(fetched.status === 'fulfilled' ? fetched.value : []);

  function outcomeOf(request: FlagRequest) {
    const errors = refusals.get(request) ?? [];
    const error = errors.find(isInDoubt) ?? errors[0];
    if (error) {
      // The refusal may be about another request's message.
      if (requests.length > 1 && !errors.some(concernsAll)) return undefined;
      return { error: errors.length < request.steps.length ? afterChange(error, 'Some flags were changed.') : error };
    }
    if (fetched.status === 'fulfilled') return stateIn(mailbox, request, byUid.get(request.uid));
    if (!concernsAll(fetched.reason)) return undefined;
    return { error: afterChange(fetched.reason, 'The flags were changed, but a later step failed.') };
  }
  const outcomes: Outcomes = new Map();
  for (const request of requests) {
    const outcome = outcomeOf(request);
    if (outcome) outcomes.set(request, outcome);
  }
  return outcomes;
}

/** Whether the server has answered the SELECT with BYE, as for an expired login, and so has run nothing behind it. */
function wasTurnedAway({ interruptions, selected }: ImapConnection, error: unknown): boolean {
  const isCutOff = hasCode(error, 'upstream_closed') && !(error instanceof PartialChange);
  return isCutOff && interruptions.byeError !== undefined && !selected?.isOpen;
}

async function storeWhileOpening(ref: MailboxRef, assumed: OpenMailbox, requests: FlagRequest[]): Promise<Outcomes> {
  const reopened = await reopen(ref, assumed, 'flag', () => storeAndFetch(assumed, requests)).catch((error) => {
    if (wasTurnedAway(assumed.connection, error)) return undefined;
    for (const { onSending } of requests) onSending(assumed);
    throw error;
  });
  if (!reopened) return new Map();
  const { opened, done } = reopened;
  const outcomes: Outcomes = done?.result ?? new Map();
  for (const request of requests) {
    request.onSending(opened);
    if (lostFlagOf(opened, request.steps)) outcomes.delete(request);
  }
  return outcomes;
}

async function run(all: Batch['requests'], onConnected: () => void): Promise<Outcomes> {
  const [{ ref }] = all;
  async function prepare(connection: ImapConnection) {
    onConnected();
    const requests = all.filter((request) => request === all[0] || !request.ref.context.signal?.isCancelled);
    // A STORE cannot be withdrawn, so one that is meant for a certain UIDVALIDITY waits until SELECT has confirmed it.
    const assumed = ref.uidValidity === undefined ? assumedMailbox(connection, ref) : undefined;
    if (assumed && requests.every((request) => isAllOrNothing(assumed, request)))
      return () => storeWhileOpening(ref, assumed, requests);
    const mailbox = await openMailbox(connection, ref, 'flag');
    const possible = requests.filter(({ steps }) => !lostFlagOf(mailbox, steps));
    return async (): Promise<Outcomes> => {
      for (const { onSending } of possible) onSending(mailbox);
      return possible.length > 0 ? storeAndFetch(mailbox, possible) : new Map();
    };
  }
  return runOnce(ref.context, prepare, (_, change) => change(), { prefers: hasSelected(ref.name) });
}

function mayJoin({ requests }: Batch, { ref, uid }: FlagRequest): boolean {
  const isSameScope = requests[0].ref.context.scope === ref.context.scope;
  return isSameScope && requests.length < MAX_BATCH_SIZE && requests.every((other) => other.uid !== uid);
}

function batchFor(request: FlagRequest): Batch {
  const { context, name, uidValidity, numbers } = request.ref;
  const requests: Batch['requests'] = [request];
  // An Idempotency-Key is claimed around its own change.
  if (context.guardChange) return { requests, outcomes: run(requests, () => {}) };
  const batches = gathering.get(context.services) ?? new Map<string, Batch>();
  gathering.set(context.services, batches);
  const key = [context.account.credentialsKey, uidValidity, numbers, name].join(' ');
  const open = batches.get(key);
  if (open && mayJoin(open, request)) {
    open.requests.push(request);
    return open;
  }
  const close = () => void (batches.get(key) === batch && batches.delete(key));
  const outcomes = nextTurn().then(() => run(requests, close));
  const batch: Batch = { requests, outcomes: outcomes.finally(close) };
  batches.set(key, batch);
  return batch;
}

/** Undefined unless the answers show the change. The caller then makes it by itself. */
export async function changeInBatch(request: FlagRequest): Promise<FlagState | undefined> {
  const batch = batchFor(request);
  const outcomes = await batch.outcomes.catch((error) => {
    // The batch runs in its first request's context: that client may have left, or that session must end.
    if (request === batch.requests[0] || !hasCode(error, 'incomplete_upload', 'login_failed')) throw error;
    return undefined;
  });
  const outcome = outcomes?.get(request);
  if (outcome && 'error' in outcome) throw outcome.error;
  return outcome?.state;
}
