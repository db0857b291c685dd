import { groupBy } from '../../../common/lists.js';
import type { Address } from '../../../mime/addresses.js';
import { type Batches, visitAll } from '../../listing/batches.js';
import type { Detail, ListedMessage } from '../../listing/summaries.js';
import { MergedPage } from '../merged-page.js';
import type { Member } from './conversations.js';
import { threadIdOfListed, WITH_THREAD_ID } from './link-rows.js';
import { inEach, type Workspace } from './workspace.js';

// Reads from the server what the index may not hold.

/** What a conversation's description needs of a message. */
export interface Facts {
  threadId: string;
  subject: string | null;
  from: Address[];
  recipients: Address[];
  isSeen: boolean;
  isFlagged: boolean;
  /** In envelope detail, if it was asked for. */
  message?: ListedMessage;
}

export const MAX_PARTICIPANTS = 100;

const MEMORY_PER_BYTE = 3;

const bySource = (members: Member[]) =>
  [...groupBy(members, ({ source }) => source)].map(([source, own]) => ({ name: source.name, source, own }));

function factsOf(message: ListedMessage): Facts {
  const { subject, from, to, cc, flags } = message.summary;
  const has = (wanted: string) => flags.some((flag) => flag.toLowerCase() === wanted);
  return {
    threadId: threadIdOfListed(message),
    subject,
    from: from.slice(0, MAX_PARTICIPANTS),
    recipients: to.concat(cc).slice(0, MAX_PARTICIPANTS),
    isSeen: has('\\seen'),
    isFlagged: has('\\flagged'),
  };
}

/** One FETCH for each mailbox. Messages that have just been expunged are left out. Those in `whole` are kept. */
export async function readFacts(
  workspace: Workspace,
  members: Member[],
  whole: Set<Member>,
): Promise<Map<Member, Facts>> {
  const all = new Map<Member, Facts>();
  let refusal: unknown;
  await inEach(bySource(members), ({ source, own }) => {
    const byUid = new Map(own.map((member) => [member.row[0], member]));
    const uids = [...byUid.keys()].sort((a, b) => a - b);
    return visitAll(source.links.ref, uids, WITH_THREAD_ID, (message) => {
      const [member, facts] = [byUid.get(message.summary.uid) as Member, factsOf(message)];
      const size = JSON.stringify(facts).length + (whole.has(member) ? message.sources.join('').length : 0);
      // An error thrown here would be taken for a fault in the server's response.
      try {
        if (!refusal) workspace.use(size * MEMORY_PER_BYTE);
      } catch (error) {
        refusal = error;
      }
      if (!refusal) all.set(member, whole.has(member) ? { ...facts, message } : facts);
    });
  });
  if (refusal) throw refusal;
  return all;
}

/** In the order of `members`. They are fetched again unless `facts` has them all in this detail. */
export async function projectMembers<Item>(
  members: Member[],
  facts: Map<Member, Facts>,
  detail: Detail,
  project: (message: ListedMessage, member: Member) => Item,
): Promise<Batches<Item>> {
  if (detail === 'envelope' && members.every((member) => facts.get(member)?.message))
    return [members.map((member) => project(facts.get(member)?.message as ListedMessage, member))];
  const page = members.map(({ source, row }) => ({ source, uid: row[0] }));
  const merged = new MergedPage(page, detail, (message, place) => project(message, members[place] as Member));
  const parts = await inEach(
    merged.sources,
    async (source) => [source, await merged.readPart(source, source.links.ref)] as const,
  );
  return merged.merge(new Map(parts));
}
