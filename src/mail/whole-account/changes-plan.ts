import type { MailboxCounts } from '../../imap/responses/mailboxes.js';
import { hasBacklog } from '../sync/backlog.js';
import { agreesWith } from '../sync/counts.js';
import type { AccountState } from './account-state.js';
import type { Position } from './state-token.js';

// Decides from the counts of each mailbox which ones a request of /changes looks at, and in which order.

export interface Task {
  name: string;
  counts: MailboxCounts | undefined;
  old: Position | undefined;
  /**
   * `compare`: the counts show a change. `backlog`: they do not, and an earlier page has left messages. `verify`: they do
   * not either, but without CONDSTORE they hide most flag changes.
   */
  need: 'compare' | 'backlog' | 'verify';
}

// These bound the time of one request, and the size of its answer.
const MAX_OPENED = 100;
const MAX_TASKS = 1000;

function needOf({ old, counts }: Omit<Task, 'need'>, window: number | undefined): Task['need'] | undefined {
  if (!old || old.window !== window) return 'compare';
  if (!agreesWith({ ...old.state, total: old.total, unseen: old.unseen }, counts)) return 'compare';
  if (hasBacklog(old.backlog)) return 'backlog';
  return old.state.modseq || old.total === 0 ? undefined : 'verify';
}

/** An empty mailbox of which the client holds no message need not be opened. */
export const isEmpty = ({ counts, old }: Task): boolean =>
  counts?.total === 0 && Boolean(counts.uidValidity && counts.uidNext) && !old?.state.total;

function firstGroup(tasks: Task[]): Task[] {
  let opened = 0;
  return tasks.slice(0, MAX_TASKS).filter((task) => (isEmpty(task) ? opened : ++opened) <= MAX_OPENED);
}

/** `mailboxes` has INBOX first, and the rest by name. Once the tasks are done, the next request goes on `after` a name. */
export function planChanges(
  mailboxes: { name: string; counts?: MailboxCounts }[],
  { positions, more, after }: AccountState,
  window: number | undefined,
): { tasks: Task[]; after: string | undefined } {
  const all = mailboxes.flatMap(({ name, counts }): Task[] => {
    const task = { name, counts, old: positions.get(name) };
    const need = needOf(task, window);
    return need ? [{ ...task, need }] : [];
  });
  const isPassed = ({ name }: Task) => after !== undefined && (name === 'INBOX' || name <= after);
  const ahead = all.filter((task) => !isPassed(task));
  const group = firstGroup(ahead);
  const tasks = [...firstGroup(all.filter((task) => isPassed(task) && task.need !== 'verify')), ...group];
  // While paging, known work goes first. Otherwise every page would verify the mailboxes before it again.
  if (more) tasks.sort((a, b) => Number(a.need === 'verify') - Number(b.need === 'verify'));
  return { tasks, after: group.length < ahead.length ? group.at(-1)?.name : undefined };
}
