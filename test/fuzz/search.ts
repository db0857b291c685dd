import assert from 'node:assert/strict';
import { hasCode } from '../../src/common/errors.js';
import { parseMediaRanges, parseWords } from '../../src/mail/search/typed-filters.js';
import { formatRank, parseRank } from '../../src/mail/whole-account/ranking.js';
import type { Target } from './mutate.js';

/** A parser that either refuses its input with a 400, or gives what `holds` accepts. */
function target<Result>(parse: (text: string) => Result, seeds: string[], holds: (result: Result) => void): Target {
  function read(input: string): Result | undefined {
    try {
      return parse(input);
    } catch (error) {
      if (hasCode(error, 'invalid_request')) return undefined;
      throw error;
    }
  }
  function check(input: string): void {
    const result = read(input);
    if (result !== undefined) holds(result);
  }
  return { seeds, tokens: [...'"“”*/,.+- z0'], read, check };
}

export const SEARCH_TARGETS: Record<string, Target> = {
  words: target(parseWords, ['lemons "two crates" sugar'], (words) =>
    assert.ok(words.length > 0 && words.every((word) => word.trim() !== '')),
  ),
  mediaRanges: target(parseMediaRanges, ['application/pdf, image/*', '*/*', 'image/svg xml'], (ranges) =>
    assert.deepEqual(parseMediaRanges(ranges.join()), ranges),
  ),
  accountCursor: target(parseRank, ['1m.t9rx40.t8a2k0.3n.1b2c3d4e5', '1m.-5.0.0.z'], (rank) =>
    assert.equal(parseRank(formatRank(rank))[0], rank[0] + 0),
  ),
};
