import type { Reservation } from '../../../accounts/memory-budget.js';
import { inChunks } from '../../../common/lists.js';
import { settleAll } from '../../../common/promises.js';
import { MiB } from '../../../common/units.js';
import type { MailContext } from '../../context.js';
import { chooseMailboxes, readMailboxList } from '../../mailboxes/selectable.js';
import { readMailbox } from '../../open-mailbox.js';
import type { Search } from '../../search/filter.js';
import { findUids } from '../../search/find.js';
import { type MailboxFailure, mailboxFailure } from '../failures.js';
import { MailboxLinks } from './mailbox-links.js';

/** A mailbox whose messages count in conversations. */
export interface Source {
  name: string;
  /** Of the copies of a message, the one in the source with the lowest number is shown. */
  priority: number;
  links: MailboxLinks;
  /** The UIDs that make a conversation part of the list, ascending. */
  matches: number[] | 'all';
}

interface Planned {
  name: string;
  isAsked: boolean;
}

const MAILBOXES_AT_ONCE = 4;

class SourceFailed extends Error {
  constructor(
    readonly failure: MailboxFailure,
    override readonly cause: unknown,
  ) {
    super(failure.detail);
  }
}

/** Lets `withWorkspace` go on without the mailbox, if the error concerns only that one. */
export const inMailbox = <Result>(name: string, work: Promise<Result>): Promise<Result> =>
  work.catch((error) => {
    throw new SourceFailed(mailboxFailure(name, error), error);
  });

/** Works on several mailboxes at once, and lets each of those end before it throws. */
export async function inEach<Mailbox extends { name: string }, Result>(
  mailboxes: Mailbox[],
  work: (mailbox: Mailbox, index: number) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const some of inChunks(mailboxes, MAILBOXES_AT_ONCE)) {
    const running = some.map((mailbox, index) => inMailbox(mailbox.name, work(mailbox, results.length + index)));
    results.push(...(await settleAll(running)));
  }
  return results;
}

/** The mailboxes of one request, and the memory that it holds for them. */
export class Workspace {
  #used = 0;

  constructor(
    readonly context: MailContext,
    readonly sources: Source[],
    readonly failed: MailboxFailure[],
    private readonly reservation: Reservation,
    private reserved: number,
  ) {}

  /** Accounts for what the request begins to hold, or with a negative size for what it drops. */
  use(bytes: number): void {
    this.#used += bytes;
    if (this.#used <= this.reserved) return;
    const [wanted, { account, services }] = [this.#used + MiB, this.context];
    if (!this.reservation.tryResize(wanted)) throw services.memory.refusal(account.foldedId, wanted);
    this.reserved = wanted;
  }
}

/** The mailboxes that were asked for come first. Sent is last, as the received copy of a message is the one to read. */
async function plan(context: MailContext, wanted: string[]): Promise<Planned[]> {
  const { mailboxes: all, isGmail } = await readMailboxList(context);
  const asked = chooseMailboxes(all, wanted);
  const uses = [isGmail ? '\\All' : '\\Archive', '\\Sent'];
  const others = [
    ...all.filter(({ name }) => name === 'INBOX'),
    ...uses.flatMap((use) => all.filter(({ specialUse }) => specialUse === use)),
  ];
  return [...new Set([...asked, ...others])].map((each) => ({ name: each.name, isAsked: asked.includes(each) }));
}

function open(context: MailContext, { name, isAsked }: Planned, priority: number, search?: Search): Promise<Source> {
  return readMailbox({ context, name }, async (mailbox) => {
    const { ref, total, uidNext } = mailbox;
    const links = new MailboxLinks({ ref, total, uidNext });
    if (!isAsked) return { name, priority, links, matches: [] };
    return { name, priority, links, matches: search ? await findUids(mailbox, { search }) : 'all' };
  });
}

/**
 * Runs `work` on the `wanted` mailboxes with INBOX, Sent and Archive. If one fails, it starts again without that one,
 * unless no wanted mailbox would be left.
 */
export async function withWorkspace<Result>(
  context: MailContext,
  { mailboxes = ['INBOX'], search }: { mailboxes?: string[]; search?: Search },
  work: (workspace: Workspace) => Promise<Result>,
): Promise<Result> {
  const failed: MailboxFailure[] = [];
  for (let planned = await plan(context, mailboxes); ; ) {
    let reservation: Reservation | undefined;
    try {
      const sources = await inEach(planned, (each, priority) => open(context, each, priority, search));
      const bytes = sources.reduce((sum, { links }) => sum + links.workingBytes, 0);
      reservation = await context.memory.reserve(bytes + MiB);
      const workspace = new Workspace(context, sources, failed, reservation, bytes + MiB);
      workspace.use(bytes);
      await inEach(sources, ({ links }) => links.update());
      return await work(workspace);
    } catch (error) {
      reservation?.release();
      if (!(error instanceof SourceFailed)) throw error;
      failed.push(error.failure);
      planned = planned.filter(({ name }) => name !== error.failure.mailbox);
      if (!planned.some(({ isAsked }) => isAsked)) throw error.cause;
    }
  }
}
