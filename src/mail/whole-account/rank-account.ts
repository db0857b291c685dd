import { inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { searchUids } from '../../imap/commands/search.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailContext } from '../context.js';
import { type Row, rowsOf } from '../index/rows.js';
import { identifierReader } from '../listing/identifiers.js';
import { checkCanArrange, subsetOf } from '../listing/sorting.js';
import { type OpenMailbox, type PinnedRef, readMailbox, requireMemory } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { BYTES_PER_UID, findUids, refine } from '../search/find.js';
import { needsLocalMatch } from '../search/local-match.js';
import { type MailboxFailure, mailboxFailure } from './failures.js';
import { MailboxRanker, searchDays, sourceOf, timeOf } from './rank-mailbox.js';
import type { Ranking } from './ranking.js';
import { readEach, type Target } from './read-each.js';
import type { Scope } from './scope.js';

export interface Tally {
  matched: number;
  failed: MailboxFailure[];
}

const ID_BATCH_SIZE = 2000;
const BYTES_PER_ID = 300;

const sumOf = (counts: Iterable<number>): number => [...counts].reduce((sum, count) => sum + count, 0);

async function rankMatches(context: MailContext, targets: Target[], search: Search, ranking: Ranking): Promise<Tally> {
  let held = 0;
  const { results, failed } = await readEach(context, targets, {
    first: async (connection) => (needsLocalMatch(connection, search) ? undefined : searchUids(connection, search)),
    async read(mailbox, _, found) {
      const count = found?.length ?? mailbox.total;
      held += count;
      try {
        requireMemory(mailbox, BYTES_PER_UID, held);
        const matches = await (found ? refine(mailbox, found, search) : findUids(mailbox, { search }));
        await new MailboxRanker(mailbox, ranking).rank(matches);
        return matches.length;
      } finally {
        held -= count;
      }
    },
  });
  return { matched: sumOf(results.values()), failed };
}

/** The first mailbox, as a rule INBOX, goes ahead. Its page tells how far back the others must be searched. */
async function rankEverything(context: MailContext, targets: Target[], ranking: Ranking): Promise<Tally> {
  const tally: Tally = { matched: 0, failed: [] };
  for (const group of [targets.slice(0, 1), targets.slice(1)]) {
    const { results, failed } = await readEach(context, group, {
      first: async (connection) => (Number.isFinite(ranking.earliest) ? searchDays(connection, ranking) : undefined),
      async read(mailbox, _, found) {
        requireMemory(mailbox, BYTES_PER_UID, found?.length);
        const ranker = new MailboxRanker(mailbox, ranking);
        await (found ? ranker.rank(found) : ranker.rankAll());
        return mailbox.total;
      },
    });
    tally.matched += sumOf(results.values());
    tally.failed.push(...failed);
  }
  return tally;
}

/** Rows of the time received, and a hash of what is the same in each mailbox that shows the message. */
async function fetchIds(mailbox: OpenMailbox, uids: number[]): Promise<Row[]> {
  const { services, account } = mailbox.ref.context;
  const hash = services.index.hasherFor(account);
  const { items: idItems } = await identifierReader(mailbox, ['id']);
  const names = ['INTERNALDATE', ...(idItems.length > 0 ? idItems : ['RFC822.SIZE', 'ENVELOPE'])];
  const rows: Row[] = [];
  function take(uid: number, items: FetchedItems): boolean {
    if (!names.every((name) => items.has(name))) return false;
    const time = timeOf(items);
    rows.push([uid, time, hash(JSON.stringify([time, ...names.slice(1).map((name) => items.get(name))]))]);
    return true;
  }
  for (const [uid, items] of await fetchByUid(mailbox.connection, UidSet.of(uids), `(UID ${names.join(' ')})`, take))
    take(uid, items);
  return rows;
}

const idsOf = (ref: PinnedRef) => async (missing: number[], add: (row: Row) => void) => {
  for (const batch of inChunks(missing, ID_BATCH_SIZE))
    for (const row of await readMailbox(ref, (mailbox) => fetchIds(mailbox, batch))) add(row);
};

/** Counting each message once takes the id of every match. A message is shown in the first mailbox that has it. */
async function rankOnce(targets: Target[], search: Search | undefined, ranking: Ranking): Promise<Tally> {
  const seen = new Set<number>();
  const failed: MailboxFailure[] = [];
  for (const { ref } of targets) {
    try {
      const [source, subset] = await readMailbox(ref, async (mailbox) => {
        requireMemory(mailbox, BYTES_PER_ID, seen.size + mailbox.total);
        return [sourceOf(mailbox), await subsetOf(mailbox, search)] as const;
      });
      if (subset.uids.length === 0) continue;
      checkCanArrange(subset.ref, seen.size + subset.uids.length, 'merge mailboxes');
      for (const [uid, time = 0, id = 0] of await rowsOf(subset, 'ids', idsOf(subset.ref))) {
        // The rank has nothing of the mailbox, so a message keeps its place when its labels change.
        if (!seen.has(id)) ranking.add({ rank: [time, 0, 0, id], source, uid });
        seen.add(id);
      }
    } catch (error) {
      failed.push(mailboxFailure(ref.name, error));
    }
  }
  return { matched: seen.size, failed };
}

/** Counts the matches in all mailboxes of a scope, and fills the ranking. */
export function rankAccount(
  context: MailContext,
  { mailboxes, overlaps }: Scope,
  search: Search | undefined,
  ranking: Ranking,
): Promise<Tally> {
  const targets = mailboxes.map(({ name, wireName }) => ({ ref: { context, name }, wireName }));
  if (overlaps) return rankOnce(targets, search, ranking);
  return search ? rankMatches(context, targets, search, ranking) : rankEverything(context, targets, ranking);
}
