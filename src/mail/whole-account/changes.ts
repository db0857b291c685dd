import { KiB, MiB } from '../../common/units.js';
import type { FlaggedMessage } from '../../imap/responses/flag-updates.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import type { MailContext } from '../context.js';
import { chooseMailboxes, readMailboxList, type Selectable } from '../mailboxes/selectable.js';
import { hasBacklog, NO_BACKLOG } from '../sync/backlog.js';
import { readCounts } from '../sync/counts.js';
import {
  type Prepared,
  prepareBacklog,
  prepareByComparing,
  type Room,
  readChangesPage,
  type Wanted,
} from '../sync/paged-changes.js';
import { readToken, restoreState, saveState } from './account-state.js';
import { isEmpty, planChanges, type Task } from './changes-plan.js';
import { type MailboxFailure, mailboxFailure } from './failures.js';
import type { Position } from './state-token.js';

export interface ChangesQuery extends Wanted {
  since: string;
  limit: number;
  window: number | undefined;
  /** Names or special uses. By default, all. */
  mailboxes: string[] | undefined;
}

export interface MailboxChanges {
  name: string;
  uidValidity: number;
  total: number;
  unseen: number | null;
  reset: boolean;
  /** The JSON of each message. */
  added: string[];
  changed: FlaggedMessage[];
  /** A set such as `1:5,9`, or empty. */
  removed: string;
}

export interface AccountChanges {
  state: string;
  more: boolean;
  mailboxes: MailboxChanges[];
  gone: string[];
  failed: MailboxFailure[];
}

const MAX_ANSWER_BYTES = 4 * MiB;
const MEMORY_PER_MAILBOX = 2 * KiB;
const FEW_MAILBOXES = 128;
// Small mailboxes and windows are compared side by side, on this many connections.
const COMPARED_TOGETHER = 3;
const MAX_MESSAGES_SIDE_BY_SIDE = 5000;

/** Asks for the counts that LIST did not give, in one round trip. */
async function withCounts(
  context: MailContext,
  mailboxes: Selectable[],
  failed: MailboxFailure[],
): Promise<Selectable[]> {
  const lacking = mailboxes.filter(({ counts }) => !counts);
  if (lacking.length === 0) return mailboxes;
  const results = await readCounts(
    context,
    lacking.map(({ wireName }) => wireName),
  );
  const resultOf = new Map(lacking.map((mailbox, index) => [mailbox, results[index]]));
  return mailboxes.flatMap((mailbox) => {
    const result = resultOf.get(mailbox);
    if (result?.status !== 'rejected') return { ...mailbox, counts: mailbox.counts ?? result?.value };
    failed.push(mailboxFailure(mailbox.name, result.reason));
    return [];
  });
}

/** Fills one answer. A mailbox's position moves only once its part of the answer is complete. */
class PageReader {
  readonly mailboxes: MailboxChanges[] = [];
  readonly #started = new Map<Task, Promise<Prepared>>();
  #room: Room;

  constructor(
    private readonly context: MailContext,
    private readonly query: ChangesQuery,
    private readonly positions: Map<string, Position>,
    private readonly failed: MailboxFailure[],
  ) {
    this.#room = { messages: query.limit, bytes: MAX_ANSWER_BYTES };
  }

  /** Returns whether the tasks have left nothing to do. */
  async read(tasks: Task[]): Promise<boolean> {
    let isDone = true;
    try {
      for (const [index, task] of tasks.entries()) {
        if (this.#room.messages <= 0 || this.#room.bytes <= 0) return false;
        this.#startComparing(tasks.slice(index, index + COMPARED_TOGETHER));
        try {
          if (isEmpty(task)) this.#addEmpty(task);
          else isDone = (await this.#add(task)) && isDone;
        } catch (error) {
          this.failed.push(mailboxFailure(task.name, error));
        }
      }
      return isDone;
    } finally {
      await Promise.allSettled(this.#started.values());
    }
  }

  /** It stops where the page is likely to be full, as a comparison that the page does not reach is wasted. */
  #startComparing(tasks: Task[]): void {
    let room = this.#room.messages;
    for (const task of tasks.filter((each) => !isEmpty(each))) {
      const { need, counts, old } = task;
      const followed = Math.min(counts?.total ?? MAX_UID, this.query.window ?? MAX_UID);
      if (room <= 0 || need === 'backlog' || followed > MAX_MESSAGES_SIDE_BY_SIDE) return;
      const arrived = Math.max(0, (counts?.uidNext ?? MAX_UID) - (old?.state.uidNext ?? 0));
      room -= Math.min(followed, arrived + (old?.backlog.unsent.size ?? 0));
      const prepared = this.#started.get(task) ?? this.#compare(task);
      // A failure is thrown when the task's turn comes.
      prepared.catch(() => {});
      this.#started.set(task, prepared);
    }
  }

  #compare({ name, old }: Task): Promise<Prepared> {
    return prepareByComparing({ context: this.context, name }, old, this.query.window);
  }

  async #add(task: Task): Promise<boolean> {
    const { name, old, need } = task;
    const started = this.#started.get(task);
    this.#started.delete(task);
    const resumed = old && need === 'backlog' && (await prepareBacklog({ context: this.context, name }, old));
    const prepared = resumed || (await (started ?? this.#compare(task)));
    const { added, changed, backlog, room } = await readChangesPage(prepared, this.query, this.#room);
    const { state, total, reset } = prepared;
    const removed = prepared.removed.toString();
    this.#room = { ...room, bytes: room.bytes - removed.length };
    this.#move(task, { state, backlog, total }, { reset, added, changed, removed });
    // Without CONDSTORE, flags may have changed unseen since the backlog was made.
    return !hasBacklog(backlog) && !(resumed && !state.modseq);
  }

  #addEmpty(task: Task): void {
    const { uidValidity, uidNext, highestModseq } = task.counts ?? {};
    const state = {
      uidValidity: uidValidity ?? 0,
      uidNext: uidNext ?? 1,
      total: 0,
      modseq: highestModseq ?? undefined,
    };
    const reset = task.old?.state.uidValidity !== uidValidity;
    this.#move(task, { state, backlog: NO_BACKLOG, total: 0 }, { reset, added: [], changed: [], removed: '' });
  }

  #move(
    { name, old, counts }: Task,
    { state: { uids: _, flags: __, ...state }, backlog, total }: Omit<Position, 'unseen'>,
    changes: Pick<MailboxChanges, 'reset' | 'added' | 'changed' | 'removed'>,
  ): void {
    const unseen = counts?.unseen ?? null;
    this.positions.set(name, { state, backlog, total, unseen, window: this.query.window });
    const { reset, added, changed, removed } = changes;
    if (reset || removed || added.length + changed.length > 0 || total !== old?.total || unseen !== old.unseen)
      this.mailboxes.push({ name, uidValidity: state.uidValidity ?? 0, total, unseen, ...changes });
  }
}

/** One page of what has happened to the account since a state. */
export async function readAccountChanges(context: MailContext, query: ChangesQuery): Promise<AccountChanges> {
  const token = readToken(context, query.since);
  const { mailboxes: all } = await readMailboxList(context, { counts: true });
  // Only a request's first reservation can wait, so a small one is not made.
  if (all.length > FEW_MAILBOXES) await context.memory.reserve(all.length * MEMORY_PER_MAILBOX);
  // After the first request, a name that matches nothing is no error: the mailbox may have been deleted since.
  const chosen = query.mailboxes ? chooseMailboxes(all, query.mailboxes, { mustExist: !token }) : all;
  const [names = [], chosenNames = []] = [all, chosen].map((mailboxes) => mailboxes.map(({ name }) => name));
  const old = await restoreState(context, token, [names, chosenNames]);
  const existing = new Set(names);
  const gone = [...old.positions.keys()].filter((name) => !existing.has(name));
  const positions = new Map([...old.positions].filter(([name]) => existing.has(name)));

  const failed: MailboxFailure[] = [];
  const plan = planChanges(await withCounts(context, chosen, failed), old, query.window);
  const reader = new PageReader(context, query, positions, failed);
  const isDone = await reader.read(plan.tasks);
  const after = isDone ? plan.after : old.after;
  const more = !isDone || after !== undefined;
  const state = await saveState(context, { positions, more, after, stored: old.stored });
  return { state, more, mailboxes: reader.mailboxes, gone, failed };
}
