import { GatewayError, invalidRequest } from '../../common/errors.js';
import type { StoreAction } from '../../imap/commands/messages.js';
import type { MailboxState } from '../../imap/selected.js';
import { parseFlags } from '../flag-names.js';

export interface FlagChange {
  flags?: string[];
  add?: string[];
  remove?: string[];
}

/** What one STORE does. */
export type Step = [action: StoreAction, flags: string[]];

/** A server may remove a message as soon as it has `\Deleted` (see `QUIRKS.autoExpunge`). */
export const mayRemove = ([action, flags]: Step): boolean => action !== '-FLAGS' && flags.includes('\\Deleted');

export function stepsOf({ flags, add = [], remove = [] }: FlagChange): Step[] {
  if (flags && add.length + remove.length > 0) throw invalidRequest('Give either flags, or add and remove.');
  if (flags) return [['FLAGS', parseFlags(flags)]];
  const [added, removed] = [parseFlags(add), parseFlags(remove)];
  const both = added.find((flag) => removed.some((other) => other.toLowerCase() === flag.toLowerCase()));
  if (both) throw invalidRequest(`${both} is in both add and remove.`);
  const steps: Step[] = [
    ['+FLAGS', added],
    ['-FLAGS', removed],
  ];
  if (added.length + removed.length === 0) throw invalidRequest('Name at least one flag in add or remove.');
  // The step that may remove the message comes last, or the other would be lost.
  return (steps.some(mayRemove) ? steps.reverse() : steps).filter(([, names]) => names.length > 0);
}

/** A server accepts a flag outside PERMANENTFLAGS, and forgets it with the connection (RFC 9051 §7.1). */
function lostFlag({ permanentFlags }: MailboxState, flags: string[]): string | undefined {
  const kept = permanentFlags?.map((flag) => flag.toLowerCase());
  const isKept = (flag: string) => kept?.includes(flag.toLowerCase()) || (flag[0] !== '\\' && kept?.includes('\\*'));
  return kept && flags.find((flag) => !isKept(flag));
}

/** A flag whose change would not last. In a mailbox that is writable, any flag can be removed. */
export const lostFlagOf = (mailbox: MailboxState, steps: Step[]): string | undefined =>
  lostFlag(
    mailbox,
    steps.flatMap(([action, flags]) => (action !== '-FLAGS' || mailbox.isReadOnly ? flags : [])),
  );

export function checkFlagsAreKept(mailbox: MailboxState, steps: Step[]): void {
  const lost = lostFlagOf(mailbox, steps);
  if (lost) throw new GatewayError('not_allowed', `The mailbox does not keep the flag ${lost}.`);
}

export function flagsAfter(before: string[], steps: Step[]): string[] {
  const named = steps.flatMap(([, flags]) => flags.map((flag) => flag.toLowerCase()));
  const kept = steps.some(([action]) => action === 'FLAGS') ? [] : before;
  const added = steps.flatMap(([action, flags]) => (action === '-FLAGS' ? [] : flags));
  return [...kept.filter((flag) => !named.includes(flag.toLowerCase())), ...added];
}

export function isMadeIn(flags: string[], [action, named]: Step): boolean {
  const held = new Set(flags.map((flag) => flag.toLowerCase()));
  const hasNamed = named.every((flag) => held.has(flag.toLowerCase()) === (action !== '-FLAGS'));
  return hasNamed && (action !== 'FLAGS' || held.size === named.length);
}
