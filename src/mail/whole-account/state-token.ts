import Type, { type Static } from 'typebox';
import { Compile } from 'typebox/compile';
import { invalidRequest } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { MAX_BACKLOG_RANGES } from '../sync/backlog.js';
import type { Progress } from '../sync/paged-changes.js';
import { fromSteps, rangeOf, toSteps } from '../sync/state.js';
import { Count, isInitialState, packState, UidNext, UidValidity, unpackState } from '../sync/state-text.js';

// The text of an account's sync state. See docs/formats.md.

/** What a client holds of one mailbox. */
export interface Position extends Progress {
  /** As the client was last told. */
  unseen: number | null;
  window?: number;
}

export const BASE_SLOTS = 16;
const MAX_JSON_BYTES = 256 * KiB;

const Steps = Type.Array(Count, { maxItems: 2 * MAX_BACKLOG_RANGES });
const Hash = Type.String({ pattern: '^[\\w-]{12}$' });
const Rest = Type.Partial(
  Type.Object({ window: Count, floor: Count, covered: Count, unsent: Steps, stale: Steps, staleHash: Hash }),
);
const Row = Type.Tuple([
  Type.String(),
  UidValidity,
  UidNext,
  Count,
  Type.Union([Count, Type.Null()]),
  Type.String({ pattern: '^(?:m\\d{1,19}|d[\\w-]{12}|)$' }),
  Rest,
]);
const Base = Type.Object({
  slot: Type.Integer({ minimum: 0, maximum: BASE_SLOTS - 1 }),
  hash: Hash,
  day: Count,
});
const Token = Type.Object({
  of: Type.String(),
  more: Type.Optional(Type.Boolean()),
  after: Type.Optional(Type.String()),
  base: Type.Optional(Base),
  names: Type.Optional(Hash),
  dropped: Type.Optional(Type.Array(Type.String())),
  rows: Type.Array(Row),
});
const tokens = Compile(Token);

export type Row = Static<typeof Row>;
export type Base = Static<typeof Base>;
export type Token = Static<typeof Token>;

export function toRow(name: string, { state, backlog, total, unseen, window }: Position): Row {
  const { uidValidity = 0, uidNext, floor, modseq, digest } = state;
  const { unsent, stale, staleHash } = backlog;
  const rest = {
    window,
    floor,
    covered: state.total === Math.min(total, window ?? total) ? undefined : state.total,
    ...(unsent.size > 0 && { unsent: toSteps(unsent) }),
    ...(stale.size > 0 && { stale: toSteps(stale), staleHash }),
  };
  return [name, uidValidity, uidNext, total, unseen, modseq ? `m${modseq}` : digest ? `d${digest}` : '', rest];
}

export function fromRow([, uidValidity, uidNext, total, unseen, mark, rest]: Row): Position {
  const { window, floor, covered = Math.min(total, window ?? total), unsent = [], stale = [], staleHash } = rest;
  const [modseq, digest] = ['m', 'd'].map((letter) => (mark.startsWith(letter) ? mark.slice(1) : undefined));
  const state = { uidValidity, uidNext, floor, total: covered, modseq, digest };
  const range = rangeOf(state);
  const backlog = { unsent: fromSteps(unsent).within(range), stale: fromSteps(stale).within(range), staleHash };
  return { state, backlog, total, unseen, window };
}

/** Undefined if it would be longer than `maxLength`. */
export function formatToken(token: Token, maxLength = Number.POSITIVE_INFINITY): string | undefined {
  const json = JSON.stringify(token);
  const text = Buffer.byteLength(json) <= MAX_JSON_BYTES ? packState('a', json) : undefined;
  return text && text.length <= maxLength ? text : undefined;
}

/** Undefined for `0`, the state of a client that holds nothing. */
export function parseToken(text: string): Token | undefined {
  if (isInitialState(text)) return undefined;
  const token = unpackState(text, ['a'], MAX_JSON_BYTES);
  if (!tokens.Check(token)) throw invalidRequest('since must be a state from an earlier response of /changes, or 0.');
  return token;
}
