import { GatewayError } from '../../../common/errors.js';
import type { Address } from '../../../mime/addresses.js';
import type { MailContext } from '../../context.js';
import type { Batches } from '../../listing/batches.js';
import type { PageRequest } from '../../listing/page.js';
import type { Detail, ListedMessage, Projection } from '../../listing/summaries.js';
import type { MailboxFailure } from '../failures.js';
import { choosePage } from './choose-page.js';
import { byDate, byReceipt, conversationsWith, type Member, rootMemberOf, withoutCopies } from './conversations.js';
import { formatThreadCursor, parseThreadCursor } from './cursor.js';
import { type Facts, MAX_PARTICIPANTS, projectMembers, readFacts } from './members.js';
import { withWorkspace } from './workspace.js';

export interface AccountThread {
  id: string;
  /** That of its oldest message. */
  subject: string | null;
  participants: Address[];
  total: number;
  unseen: number;
  flagged: number;
}

interface Found<Item> {
  batches: Batches<Item>;
  failed: MailboxFailure[];
}

/** The senders, and then the recipients, each as they first appear. */
function participantsIn(all: Facts[]): Address[] {
  const byAddress = new Map<string, Address>();
  for (const each of [...all.flatMap(({ from }) => from), ...all.flatMap(({ recipients }) => recipients)]) {
    const key = each.address.toLowerCase();
    if (key && !byAddress.get(key)?.name) byAddress.set(key, each);
  }
  return [...byAddress.values()].slice(0, MAX_PARTICIPANTS);
}

/** `messages` are oldest first by Date. Undefined if all of them have just been expunged. */
function describe(members: Member[], facts: Map<Member, Facts>) {
  const present = members.filter((member) => facts.has(member));
  const messages = withoutCopies(present).sort(byDate);
  const all = messages.map((member) => facts.get(member) as Facts);
  if (!all[0]) return undefined;
  const thread: AccountThread = {
    id: (facts.get(rootMemberOf(present)) as Facts).threadId,
    subject: all[0].subject,
    participants: participantsIn(all),
    total: all.length,
    unseen: all.filter(({ isSeen }) => !isSeen).length,
    flagged: all.filter(({ isFlagged }) => isFlagged).length,
  };
  return { thread, messages };
}

const latestOf = (members: Member[]): Member => withoutCopies(members).sort(byReceipt).at(-1) as Member;

/** A page of the conversations that have a matching message in one of `mailboxes`. */
export function listAccountThreads<Item>(
  context: MailContext,
  request: PageRequest & { mailboxes: string[] | undefined },
  project: (thread: AccountThread, latest: ListedMessage) => Item,
): Promise<Found<Item> & { nextCursor: string | null }> {
  const { limit, detail } = request;
  const cursor = request.cursor ? parseThreadCursor(request.cursor) : undefined;
  return withWorkspace(context, request, async (workspace) => {
    const { conversations, next } = await choosePage(workspace, limit, cursor);
    const whole = new Set(detail === 'envelope' ? conversations.map(latestOf) : []);
    const facts = await readFacts(workspace, conversations.flat(), whole);
    const described = conversations.flatMap((members) => describe(members, facts) ?? []);
    const byLatest = new Map(described.map(({ thread, messages }) => [latestOf(messages), thread]));
    const batches = await projectMembers([...byLatest.keys()], facts, detail, (latest, member) =>
      project(byLatest.get(member) as AccountThread, latest),
    );
    return { batches, failed: workspace.failed, nextCursor: next ? formatThreadCursor(next) : null };
  });
}

/** `id` is any that the conversation has had, or the `threadId` of one of its messages. */
export function readAccountThread<Item>(
  context: MailContext,
  { id, mailboxes = [], detail }: { id: string; mailboxes: string[] | undefined; detail: Detail },
  project: Projection<Item>,
): Promise<Found<Item> & { thread: AccountThread }> {
  return withWorkspace(context, { mailboxes: ['INBOX', ...mailboxes] }, async (workspace) => {
    const key = context.services.index.hasherFor(context.account)(id);
    const [members = []] = await conversationsWith(workspace, [key]);
    const facts = await readFacts(workspace, members, new Set(detail === 'envelope' ? members : []));
    const [found, { failed }] = [describe(members, facts), workspace];
    if (found)
      return { thread: found.thread, failed, batches: await projectMembers(found.messages, facts, detail, project) };
    // It may be in the mailbox that could not be read.
    if (failed[0])
      throw new GatewayError(
        failed[0].code,
        `${JSON.stringify(failed[0].mailbox)} could not be read. ${failed[0].detail}`,
      );
    const searched = workspace.sources.map(({ name }) => JSON.stringify(name)).join(', ');
    throw new GatewayError(
      'thread_not_found',
      `No conversation in ${searched} has this id. Name any other mailbox in mailbox.`,
    );
  });
}
