import { type MailContext, withOwnMemory } from '../context.js';
import type { Batches } from '../listing/batches.js';
import type { PageRequest } from '../listing/page.js';
import { type Projection, partsOf } from '../listing/summaries.js';
import type { MailboxFailure } from './failures.js';
import { readSummaries } from './page-summaries.js';
import { rankAccount, type Tally } from './rank-account.js';
import { formatRank, parseRank, Ranking } from './ranking.js';
import { mailboxesToSearch } from './searched-mailboxes.js';

export interface AccountPage<Item> extends Tally {
  /** A page whose summaries are too large to be held is streamed. */
  batches: Batches<Item>;
  nextCursor: string | null;
}

/** A page of the messages in many mailboxes, the most recently received first. */
export async function readAccountPage<Item>(
  context: MailContext,
  { mailboxes: wanted, search, limit, cursor, detail }: PageRequest & { mailboxes: string[] | undefined },
  project: Projection<Item>,
): Promise<AccountPage<Item>> {
  const after = cursor ? parseRank(cursor) : undefined;
  const searched = await mailboxesToSearch(context, wanted);
  const failed = new Map<string, MailboxFailure>();
  const note = (failures: MailboxFailure[]) => {
    for (const failure of failures) failed.set(failure.mailbox, failure);
  };
  // A mailbox that fails after some of its messages were ranked has displaced others, so the rest are searched again.
  for (;;) {
    const mailboxes = searched.mailboxes.filter(({ name }) => !failed.has(name));
    // One more than a page is kept, which shows whether there is a next one.
    const ranking = new Ranking(limit + 1, after);
    const rank = (own: MailContext) => rankAccount(own, { ...searched, mailboxes }, search, ranking);
    // A request that still held the memory of its search could not wait for that of the bodies.
    const tally = await (partsOf(detail).bodies ? withOwnMemory(context, rank) : rank(context));
    note(tally.failed);
    if (ranking.best.some(({ source }) => failed.has(source.ref.name))) continue;

    const page = ranking.best.slice(0, limit);
    const summaries = await readSummaries(context, page, detail, project);
    note(summaries.failed);
    if (summaries.failed.length > 0) continue;
    const last = ranking.best.length > limit ? page.at(-1) : undefined;
    const nextCursor = last ? formatRank(last.rank) : null;
    return { matched: tally.matched, failed: [...failed.values()], batches: summaries.batches, nextCursor };
  }
}
