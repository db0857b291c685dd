import { searchUids } from '../../imap/commands/search.js';
import { receivedAtOf } from '../../imap/responses/fetch.js';
import type { MailContext } from '../context.js';
import { type RowReader, rowFetcher } from '../index/fetch-rows.js';
import { checkRowCount, rowsOf } from '../index/rows.js';
import { subsetOf } from '../index/uids.js';
import { identifierReader } from '../listing/identifiers.js';
import { type OpenMailbox, readMailbox, requireMemory } from '../open-mailbox.js';
import type { Search } from '../search/filter.js';
import { BYTES_PER_UID, findUids, refine } from '../search/find.js';
import { needsLocalMatch } from '../search/local-match.js';
import { type MailboxFailure, mailboxFailure } from './failures.js';
import { MailboxRanker, searchDays, sourceOf } from './rank-mailbox.js';
import type { Ranking } from './ranking.js';
import { readEach, type Target } from './read-each.js';
import type { SearchedMailboxes } from './searched-mailboxes.js';

export interface Tally {
  matched: number;
  failed: MailboxFailure[];
}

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
async function idReader(mailbox: OpenMailbox): Promise<RowReader> {
  const { services, account } = mailbox.ref.context;
  const hash = services.index.hasherFor(account);
  const { items: idItems } = await identifierReader(mailbox, ['id']);
  const identifying = idItems.length > 0 ? idItems : ['RFC822.SIZE', 'ENVELOPE'];
  const items = ['INTERNALDATE', ...identifying];
  return {
    items,
    factsIn(fetched) {
      if (!items.every((name) => fetched.has(name))) return undefined;
      const time = receivedAtOf(fetched)?.getTime() ?? 0;
      return [time, hash(JSON.stringify([time, ...identifying.map((name) => fetched.get(name))]))];
    },
  };
}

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
      checkRowCount(subset.ref, seen.size + subset.uids.length, 'merge mailboxes');
      for (const [uid, time = 0, id] of await rowsOf(subset, 'ids', rowFetcher(subset.ref, idReader))) {
        if (id === undefined) continue;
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

/** Counts the matches in all searched mailboxes, and fills the ranking. */
export function rankAccount(
  context: MailContext,
  { mailboxes, overlaps }: SearchedMailboxes,
  search: Search | undefined,
  ranking: Ranking,
): Promise<Tally> {
  const targets = mailboxes.map(({ name, wireName }) => ({ ref: { context, name }, wireName }));
  if (overlaps) return rankOnce(targets, search, ranking);
  return search ? rankMatches(context, targets, search, ranking) : rankEverything(context, targets, ranking);
}
