import { sha256 } from '../../../common/sha256.js';
import { positionIn } from '../../index/uids.js';
import {
  BYTES_PER_MEMBER,
  compareRanks,
  conversationsWith,
  type Member,
  type Rank,
  rankOf,
  rootMemberOf,
  withoutCopies,
} from './conversations.js';
import { MAX_SHOWN, type ThreadCursor } from './cursor.js';
import { compareTimes, FIRST_KEY, keysOf, type Time, timeOf } from './link-rows.js';
import { inMailbox, type Source, type Workspace } from './workspace.js';

// Finds the conversations of a page in the index alone.

interface Ranked {
  members: Member[];
  rank: Rank;
}

const SEEDS_PER_CONVERSATION = 5;
const MAX_SEEDS = 4000;

const timeIn = ([receivedAt, date]: Rank): Time => [receivedAt, date];

const isMatch = ({ source: { matches }, row }: Member): boolean => matches === 'all' || positionIn(matches, row[0]) > 0;

const markKeyOf = ({ name, links }: Source): number => sha256(`${links.ref.uidValidity} ${name}`).readUInt32BE();

/** The `count` most recently received messages that rank below `bound`, the newest first. */
async function newestBelow({ sources }: Workspace, bound: Rank | undefined, count: number): Promise<Ranked[]> {
  const segments = sources
    .flatMap((source) => source.links.segments.map((segment) => ({ source, segment })))
    .filter(({ segment }) => !bound || segment.oldest <= bound[0])
    .sort((a, b) => compareTimes(b.segment.newest, a.segment.newest));
  let newest: Ranked[] = [];
  for (const { source, segment } of segments) {
    const least = newest[count - 1]?.rank;
    if (least && compareTimes(segment.newest, timeIn(least)) < 0) break;
    for (const row of await inMailbox(source.name, source.links.rowsIn(segment))) {
      const rank = rankOf({ source, row });
      if ((!bound || compareRanks(rank, bound) < 0) && (!least || compareRanks(rank, least) > 0))
        newest.push({ members: [{ source, row }], rank });
    }
    newest = newest.sort((a, b) => compareRanks(b.rank, a.rank)).slice(0, count);
  }
  return newest;
}

async function* matchesIn({ sources }: Workspace): AsyncGenerator<Member[]> {
  for (const source of sources) {
    const { name, links, matches } = source;
    for (const segment of links.segments) {
      if (matches !== 'all' && !matches.some((uid) => uid >= segment.first && uid <= segment.last)) continue;
      yield (await inMailbox(name, links.rowsIn(segment))).map((row) => ({ source, row })).filter(isMatch);
    }
  }
}

/** Gives a conversation's rank as of the first page, or undefined if it belongs to no page from the cursor on. */
function rankerFor({ sources }: Workspace, cursor: ThreadCursor | undefined): (members: Member[]) => Rank | undefined {
  const newestOf = (members: Member[]) => withoutCopies(members).map(rankOf).sort(compareRanks).at(-1);
  if (!cursor) return newestOf;
  const [shown, marks] = [new Set(cursor.shown), sources.map((source) => cursor.marks.get(markKeyOf(source)) ?? 0)];
  // A moved message has a new UID too. Once `shown` may have lost its conversation, only the time tells it from new mail.
  const isOld = (time: Time) =>
    cursor.shown.length < MAX_SHOWN ? compareTimes(time, timeIn(cursor.last)) < 0 : compareTimes(time, cursor.top) <= 0;
  const wasThere = ({ source, row }: Member) => row[0] < (marks[source.priority] as number) || isOld(timeOf(row));
  return (members) => {
    if (members.some(({ row }) => keysOf(row).some((key) => shown.has(key)))) return undefined;
    const rank = newestOf(members.filter(wasThere));
    return rank && compareRanks(rank, cursor.last) < 0 ? rank : undefined;
  };
}

/** The first `count` conversations after the cursor. */
async function highest(workspace: Workspace, count: number, cursor: ThreadCursor | undefined): Promise<Ranked[]> {
  const rankIn = rankerFor(workspace, cursor);
  const sizeOf = (all: Ranked[]) => all.reduce((sum, { members }) => sum + members.length, 0);
  let best: Ranked[] = [];
  async function consider(seeds: Member[]): Promise<void> {
    const found = await conversationsWith(
      workspace,
      seeds.flatMap(({ row }) => keysOf(row)),
    );
    const [charged, byRank] = [sizeOf(best) + found.flat().length, new Map(best.map((each) => [`${each.rank}`, each]))];
    for (const members of found) {
      const rank = members.some(isMatch) && rankIn(members);
      if (rank) byRank.set(`${rank}`, { members, rank });
    }
    best = [...byRank.values()].sort((a, b) => compareRanks(b.rank, a.rank)).slice(0, count);
    workspace.use((sizeOf(best) - charged) * BYTES_PER_MEMBER);
  }

  // Going back in time finds a page soon, unless matches are rare. Then it costs less to start from each match.
  let budget = workspace.sources.reduce(
    (sum, { links, matches }) => sum + (matches === 'all' ? links.count : matches.length),
    0,
  );
  let bound = cursor?.last;
  for (
    let size = Math.min(count * SEEDS_PER_CONVERSATION, MAX_SEEDS);
    size <= budget;
    size = Math.min(size * 2, MAX_SEEDS)
  ) {
    const seeds = await newestBelow(workspace, bound, size);
    await consider(seeds.flatMap(({ members }) => members));
    bound = seeds[size - 1]?.rank;
    const least = best[count - 1]?.rank;
    if (!bound || (least && compareRanks(least, bound) >= 0)) return best;
    budget -= size;
  }
  for await (const seeds of matchesIn(workspace)) await consider(seeds);
  return best;
}

function cursorAfter({ sources }: Workspace, page: Ranked[], cursor: ThreadCursor | undefined): ThreadCursor {
  const [first, last] = [(page[0] as Ranked).rank, (page.at(-1) as Ranked).rank];
  const mayReturn = page.filter(({ members }) => members.some((each) => compareRanks(rankOf(each), last) < 0));
  const keys = mayReturn
    .map(({ members }) => rootMemberOf(members).row)
    .map((row) => row[FIRST_KEY + 1] ?? row[FIRST_KEY]);
  return {
    last,
    top: cursor?.top ?? timeIn(first),
    marks: cursor?.marks ?? new Map(sources.map((source) => [markKeyOf(source), source.links.uidNext])),
    shown: [...(cursor?.shown ?? []), ...keys].slice(-MAX_SHOWN),
  };
}

/** The conversation with the most recently received message comes first. */
export async function choosePage(workspace: Workspace, limit: number, cursor: ThreadCursor | undefined) {
  const found = await highest(workspace, limit + 1, cursor);
  const page = found.slice(0, limit);
  return {
    conversations: page.map(({ members }) => members),
    next: found.length > limit ? cursorAfter(workspace, page, cursor) : undefined,
  };
}
