import { invalidRequest } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { PinnedRef } from '../open-mailbox.js';
import type { Target } from './read-each.js';

/**
 * A message's place among all of an account's, which no other mail changes. The highest comes first. `time` is when it
 * was received, and the other numbers break ties.
 */
export type Rank = readonly [time: number, uidValidity: number, uid: number, hash: number];

/** A mailbox that has been searched. */
export interface Source extends Target {
  ref: PinnedRef;
}

export interface Ranked {
  rank: Rank;
  source: Source;
  uid: number;
}

const CURSOR = /^1m\.(-?[\da-z]{1,8})\.([\da-z]{1,13})\.([\da-z]{1,7})\.([\da-z]{1,11})$/;
// The years 0 to 9999.
const [MIN_TIME, MAX_TIME] = [-62_167_219_200_000, 253_402_300_800_000];

/** Negative if `a` comes first. */
const compare = (a: Rank, b: Rank): number => b[0] - a[0] || b[1] - a[1] || b[2] - a[2] || b[3] - a[3];

/** A cursor is the rank of the last message shown. See docs/formats.md. */
export const formatRank = ([time, ...ties]: Rank): string =>
  ['1m', ...[Math.floor(time / SECOND), ...ties].map((number) => number.toString(36))].join('.');

export function parseRank(cursor: string): Rank {
  const numbers = CURSOR.exec(cursor)?.slice(1) ?? [];
  const [seconds = Number.NaN, uidValidity = 0, uid = 0, hash = 0] = numbers.map((text) => Number.parseInt(text, 36));
  const time = seconds * SECOND;
  if (time >= MIN_TIME && time < MAX_TIME) return [time, uidValidity, uid, hash];
  throw invalidRequest('cursor is invalid, or was issued for another list.');
}

/** Keeps the first `size` of the messages that come after a cursor, however many it is shown. */
export class Ranking {
  readonly best: Ranked[] = [];

  constructor(
    readonly size: number,
    private readonly after: Rank | undefined,
  ) {}

  /** No message that was received earlier can get in. */
  get earliest(): number {
    return this.best[this.size - 1]?.rank[0] ?? Number.NEGATIVE_INFINITY;
  }

  /** No message that was received later can get in. */
  get latest(): number {
    return this.after?.[0] ?? Number.POSITIVE_INFINITY;
  }

  /** Adding a message again changes nothing, so a search may be repeated. */
  add(message: Ranked): void {
    const { best, after } = this;
    if (after && compare(message.rank, after) <= 0) return;
    let [low, high] = [0, best.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const order = compare((best[middle] as Ranked).rank, message.rank);
      if (order === 0) return;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    if (low >= this.size) return;
    best.splice(low, 0, message);
    if (best.length > this.size) best.pop();
  }
}
