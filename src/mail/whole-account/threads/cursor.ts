import { invalidRequest } from '../../../common/errors.js';
import type { Rank } from './conversations.js';
import type { Time } from './link-rows.js';

/** Where a list of conversations goes on. See docs/formats.md. */
export interface ThreadCursor {
  /** The rank of the last conversation shown. */
  last: Rank;
  /** The time of the first one. */
  top: Time;
  /** Each mailbox's UIDNEXT at the first page, by a hash of its name and UIDVALIDITY. */
  marks: Map<number, number>;
  /** A key of each conversation that was shown and has older messages, by which it could come up again. */
  shown: number[];
}

export const MAX_SHOWN = 100;

const MAX_LENGTH = 4000;
const NUMBERS = /^(?:[0-9a-z]{1,11}(?:-[0-9a-z]{1,11})*)?$/;

export function formatThreadCursor({ last, top, marks, shown }: ThreadCursor): string {
  const lists = [last, top, [...marks].flat(), shown];
  return ['t1', ...lists.map((numbers) => numbers.map((number) => number.toString(36)).join('-'))].join('.');
}

export function parseThreadCursor(text: string): ThreadCursor {
  const [version, ...parts] = text.length > MAX_LENGTH ? [] : text.split('.');
  const lists = parts.map((part) => (part ? part.split('-').map((digits) => Number.parseInt(digits, 36)) : []));
  const [last = [], top = [], pairs = [], shown = []] = lists;
  const isWellFormed = version === 't1' && parts.length === 4 && parts.every((part) => NUMBERS.test(part));
  const isWhole = last.length === 4 && top.length === 2 && pairs.length % 2 === 0;
  if (!isWellFormed || !isWhole || !lists.flat().every(Number.isSafeInteger))
    throw invalidRequest('cursor is invalid, or was issued for a different list.');
  const marks = new Map(pairs.flatMap((key, index) => (index % 2 ? [] : [[key, pairs[index + 1] as number]])));
  return { last: last as Rank, top: top as Time, marks, shown };
}
