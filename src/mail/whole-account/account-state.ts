import { coversMailbox } from '../../accounts/scope.js';
import type { MailContext } from '../context.js';
import { NO_BACKLOG } from '../sync/backlog.js';
import { shortHash } from '../sync/state.js';
import { MAX_STATE_LENGTH, stateExpired } from '../sync/state-text.js';
import { readBase, saveBase, today } from './state-bases.js';
import {
  type Base,
  formatToken,
  fromRow,
  type Position,
  parseToken,
  type Row,
  type Token,
  toRow,
} from './state-token.js';

/** What a client holds of an account. */
export interface AccountState {
  positions: Map<string, Position>;
  /** The answer that gave this state was not the last page. */
  more: boolean;
  /** Where there are too many mailboxes to read in one request: the last one of those that are done. */
  after?: string;
  /** The base that the token named, with the JSON of its rows by name. */
  stored?: { base: Base; rows: Map<string, string> };
}

const MAX_ROWS_IN_TOKEN = 500;
// A token that needs a base anyway is kept short.
const MAX_LENGTH_WITH_BASE = 800;

/** The client holds something of this mailbox, and nothing is known of what. It leads to `reset`. */
const UNKNOWN: Position = {
  state: { uidValidity: 0, uidNext: 1, total: 0 },
  backlog: NO_BACKLOG,
  total: 0,
  unseen: null,
};

const ownerOf = ({ account }: MailContext): string => shortHash(account.id).slice(0, 8);
const hashOfNames = (names: Iterable<string>): string => shortHash(JSON.stringify([...names].sort()));

export function readToken(context: MailContext, since: string): Token | undefined {
  const token = parseToken(since);
  if (token && token.of !== ownerOf(context)) throw stateExpired('This state belongs to another account.');
  return token;
}

/**
 * If the token's base is lost, so are the names that `gone` is made from. Then the client can go on only if one of
 * `guesses` turns out to be the names that it holds.
 */
export async function restoreState(
  context: MailContext,
  token: Token | undefined,
  guesses: string[][],
): Promise<AccountState> {
  const { base, rows = [], dropped = [], names, more = false, after } = token ?? {};
  const inBase = base && (await readBase(context, base));
  // The state may have been made with a wider scope, and `gone` would then name the other mailboxes.
  const isCovered = ([name]: Row) => coversMailbox(context.scope, name);
  const positions = new Map([...(inBase ?? []), ...rows].filter(isCovered).map((row) => [row[0], fromRow(row)]));
  for (const name of dropped) positions.delete(name);
  if (!base) return { positions, more, after };
  if (inBase) {
    const stored = { base, rows: new Map(inBase.filter(isCovered).map((row) => [row[0], JSON.stringify(row)])) };
    return { positions, more, after, stored };
  }
  const held = guesses.find((guess) => hashOfNames(guess) === names);
  if (!held)
    throw stateExpired('The gateway has lost its part of this state, and cannot tell which mailboxes are gone.');
  return { positions: new Map(held.map((name) => [name, positions.get(name) ?? UNKNOWN])), more };
}

/** The whole state if it fits, and otherwise what differs from a base. */
export async function saveState(context: MailContext, state: AccountState): Promise<string> {
  const { positions, more, after, stored } = state;
  const rows = [...positions].map(([name, position]) => toRow(name, position));
  const head = { of: ownerOf(context), more: more || undefined, after };
  const whole = rows.length <= MAX_ROWS_IN_TOKEN && formatToken({ ...head, rows }, MAX_STATE_LENGTH);
  if (whole) return whole;
  const names = hashOfNames(positions.keys());
  // A base in use is written again each day, so that it does not expire.
  if (stored?.base.day === today()) {
    const differing = rows.filter((row) => stored.rows.get(row[0]) !== JSON.stringify(row));
    const dropped = [...stored.rows.keys()].filter((name) => !positions.has(name));
    const text = formatToken({ ...head, base: stored.base, names, dropped, rows: differing }, MAX_LENGTH_WITH_BASE);
    if (text) return text;
  }
  const base = await saveBase(context, rows, stored?.base);
  return formatToken({ ...head, base, names, rows: [] }) as string;
}
