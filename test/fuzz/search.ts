import assert from 'node:assert/strict';
import { hasCode } from '../../src/common/errors.js';
import { type Key, readKeys } from '../../src/imap/commands/imap2bis-keys.js';
import { encodeInline } from '../../src/imap/wire/encoder.js';
import { parseQuery } from '../../src/mail/search/query.js';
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

function readForImap2bis(text: string): Key | undefined {
  try {
    return readKeys(parseQuery(text, 10));
  } catch (error) {
    if (hasCode(error, 'not_supported')) return undefined;
    throw error;
  }
}

/** What would go to the server is ASCII, and begins with none of IMAP4's keys. */
function assertOnlyImap2(key?: Key): void {
  if (key?.kind === 'not') assertOnlyImap2(key.key);
  else if (key?.kind === 'and' || key?.kind === 'or') key.keys.forEach(assertOnlyImap2);
  else if (key?.kind === 'native') {
    assert.doesNotMatch(
      encodeInline(key.words.slice(0, 1)),
      /^(?:OR$|NOT|UID|HEADER|LARGER|SMALLER|SENT|DRAFT|[(\d])/i,
    );
    assert.ok(key.words.every((word) => typeof word !== 'string' || Buffer.byteLength(word) === word.length));
  }
}

export const SEARCH_TARGETS: Record<string, Target> = {
  imap2bisKeys: target(
    readForImap2bis,
    ['OR (SEEN FROM "ann") NOT LARGER 5k', '1:*,3 HEADER List-Id x SENTON 2-Jul-2024 UNDRAFT KEYWORD a'],
    assertOnlyImap2,
  ),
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
