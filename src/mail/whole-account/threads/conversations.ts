import { groupBy } from '../../../common/lists.js';
import { checkRowCount } from '../../index/rows.js';
import { FIRST_KEY, keysOf, type LinkRow } from './link-rows.js';
import { inMailbox, type Source, type Workspace } from './workspace.js';

export interface Member {
  source: Source;
  row: LinkRow;
}

/** A message's place in the order of receipt. */
export type Rank = [receivedAt: number, date: number, priority: number, uid: number];

export const BYTES_PER_MEMBER = 400;

export const rankOf = ({ source, row }: Member): Rank => [row[1], row[2], source.priority, row[0]];

export const compareRanks = (a: Rank, b: Rank): number => a[0] - b[0] || a[1] - b[1] || a[2] - b[2] || a[3] - b[3];

export const byReceipt = (a: Member, b: Member): number => compareRanks(rankOf(a), rankOf(b));

export const byDate = (a: Member, b: Member): number => a.row[2] - b.row[2] || byReceipt(a, b);

function hasKeyIn(row: LinkRow, keys: Set<number>): boolean {
  for (let index = FIRST_KEY; index < row.length; index++) if (keys.has(row[index] as number)) return true;
  return false;
}

/** Every message that a chain of shared keys ties to one of `start`. */
async function linkedTo(workspace: Workspace, start: number[]): Promise<Member[]> {
  const { account, services } = workspace.context;
  const [keys, members] = [new Set(start), [] as Member[]];
  const taken = workspace.sources.map(() => new Set<number>());
  for (let fresh = [...keys]; fresh.length > 0; ) {
    const wanted = fresh;
    fresh = [];
    for (const source of workspace.sources) {
      const [{ name, links }, uids] = [source, taken[source.priority] as Set<number>];
      for (const segment of await inMailbox(name, links.segmentsWith(wanted))) {
        const rows = await inMailbox(name, links.rowsIn(segment));
        await services.cpu.runSteps(account.foldedId, () => {
          for (const row of rows) {
            if (!hasKeyIn(row, keys) || uids.has(row[0])) continue;
            workspace.use(BYTES_PER_MEMBER);
            uids.add(row[0]);
            members.push({ source, row });
            for (const key of keysOf(row)) if (keys.size < keys.add(key).size) fresh.push(key);
          }
          return false;
        });
        checkRowCount(links.ref, members.length, 'thread');
      }
    }
  }
  return members;
}

/**
 * The conversations that have one of these keys. Their members stay charged to the workspace. Unlike in `Threader`, every
 * link joins, so the result does not depend on the order of the messages, which a move changes.
 */
export async function conversationsWith(workspace: Workspace, keys: number[]): Promise<Member[][]> {
  const members = await linkedTo(workspace, keys);
  const parents = new Map<number, number>();
  function rootOf(start: number): number {
    let key = start;
    for (let parent = parents.get(key); parent !== undefined; parent = parents.get(key)) {
      const above = parents.get(parent) ?? parent;
      parents.set(key, above);
      key = above;
    }
    return key;
  }
  for (const { row } of members) {
    for (const key of keysOf(row)) {
      const [own, other] = [rootOf(row[FIRST_KEY]), rootOf(key)];
      if (own !== other) parents.set(own, other);
    }
  }
  return [...groupBy(members, ({ row }) => rootOf(row[FIRST_KEY])).values()];
}

/** Copies share their id and Date. Within one mailbox all are kept, as each is a message that its owner sees. */
export function withoutCopies(members: Member[]): Member[] {
  return [...groupBy(members, ({ row }) => `${row[FIRST_KEY]} ${row[2]}`).values()].flatMap((copies) => {
    const best = copies.reduce((least, { source }) => Math.min(least, source.priority), Number.POSITIVE_INFINITY);
    return copies.filter(({ source }) => source.priority === best);
  });
}

/**
 * The message whose `threadId` names the conversation: the first to be received of those that answer no other one here.
 * A later message cannot displace it by citing an older ancestor, and its replies repeat its id once it is deleted.
 */
export function rootMemberOf(members: Member[]): Member {
  const present = new Set(members.map(({ row }) => row[FIRST_KEY]));
  const tops = members.filter(({ row }) => !row.slice(FIRST_KEY + 1).some((key) => present.has(key)));
  // In a tie, the message that cites most knows the root best.
  const compare = (a: Member, b: Member) =>
    a.row[1] - b.row[1] || a.row[2] - b.row[2] || b.row.length - a.row.length || byReceipt(a, b);
  return (tops.length > 0 ? tops : members).reduce((first, each) => (compare(each, first) < 0 ? each : first));
}
