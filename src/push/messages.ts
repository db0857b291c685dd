import { hasCode } from '../common/errors.js';
import { syntax } from '../imap/wire/encoder.js';
import { UidSet } from '../imap/wire/uid-set.js';
import { type MailContext, withOwnMemory } from '../mail/context.js';
import { readAll } from '../mail/listing/batches.js';
import type { Summary } from '../mail/listing/summaries.js';
import { type MailboxRef, readMailbox } from '../mail/open-mailbox.js';
import { compileFilter, type Filter } from '../mail/search/filter.js';
import { findUids } from '../mail/search/find.js';
import { needsLocalMatch } from '../mail/search/local-match.js';
import { isAboutMessage, type MessageEvent, type PushEvent } from './batch.js';

const isGone = (error: unknown): boolean => hasCode(error, 'mailbox_not_found', 'uidvalidity_changed');

/** Trying again would not help, and must not hold up the later events. */
const isPermanent = (error: unknown): boolean =>
  hasCode(error, 'invalid_request', 'not_allowed', 'not_supported', 'too_big', 'upstream_refused');

/** Runs `work` for each mailbox that the events name. */
async function forEachMailbox(
  context: MailContext,
  events: MessageEvent[],
  work: (ref: MailboxRef, events: MessageEvent[]) => Promise<void>,
): Promise<void> {
  const pinned = events.filter(({ uidValidity }) => uidValidity !== undefined);
  for (const [name, uidValidity] of new Map(pinned.map((event) => [event.mailbox, event.uidValidity]))) {
    const own = pinned.filter(({ mailbox }) => mailbox === name);
    await withOwnMemory(context, (context) => work({ context, name, uidValidity }, own)).catch((error) => {
      // An event of its own reports that the mailbox has gone.
      if (!isGone(error)) throw error;
    });
  }
}

/** Those of `uids` that match the filter. */
export function findMatching(ref: MailboxRef, uids: UidSet, filter: Filter): Promise<number[]> {
  const search = compileFilter(filter, ref.context.limits.maxNesting);
  return readMailbox(ref, (mailbox) => {
    if (!search || needsLocalMatch(mailbox.connection, search)) return findUids(mailbox, { uids, search });
    // The server need not search the rest of the mailbox.
    const keys = [syntax(`UID ${uids.ranges[0]?.[0]}:${uids.ranges.at(-1)?.[1]}`), ...search.keys];
    return findUids(mailbox, { uids, search: { ...search, keys, queryStart: search.queryStart + 1 } });
  });
}

/** Drops `added` and `changed` for messages that do not match. A mailbox that cannot be searched gets `resync`. */
export async function keepMatching(context: MailContext, events: PushEvent[], filter: Filter): Promise<PushEvent[]> {
  const kept = new Map<PushEvent, PushEvent>();
  await forEachMailbox(context, events.filter(isAboutMessage), async (ref, own) => {
    try {
      const matches = new Set(await findMatching(ref, UidSet.of(own.map(({ uid }) => uid)), filter));
      for (const event of own) if (matches.has(event.uid)) kept.set(event, event);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      context.services.background.report('push-filter', error);
      const last = own.at(-1) as MessageEvent;
      kept.set(last, { type: 'resync', mailbox: ref.name, id: last.id });
    }
  });
  return events.flatMap((event) => (isAboutMessage(event) ? (kept.get(event) ?? []) : event));
}

/** Reads the summaries of `added` events again. A message that has gone since has none. */
export async function withSummaries(context: MailContext, events: PushEvent[]): Promise<PushEvent[]> {
  const summaries = new Map<PushEvent, Summary | undefined>();
  const added = events.filter(isAboutMessage).filter(({ type }) => type === 'added');
  await forEachMailbox(context, added, async (given, own) => {
    try {
      const ref = await readMailbox(given, async (mailbox) => mailbox.ref);
      const uids = own.map(({ uid }) => uid);
      const byUid = new Map(await readAll(ref, uids, ({ summary }) => [summary.uid, summary] as const));
      for (const event of own) summaries.set(event, byUid.get(event.uid));
    } catch (error) {
      if (!isPermanent(error)) throw error;
      context.services.background.report('push-summaries', error);
    }
  });
  return events.map((event) => (event.type === 'added' ? { ...event, message: summaries.get(event) } : event));
}
