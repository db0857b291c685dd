import { invalidRequest } from '../../common/errors.js';
import { normalized } from '../../common/unicode.js';

// The server searches every message's text once for each word.
const MAX_WORDS = 32;
const MAX_MEDIA_RANGES = 32;
// Phones and word processors curl the quotes.
const PHRASE_OR_WORD = /["“„]([^"“”„]*)["“”]|[^\s"“”„]+/g;
// The names of RFC 6838 section 4.2.
const MEDIA_RANGE = /^(?:\*|[a-z\d][\w!#$&^.+-]*\/(?:\*|[a-z\d][\w!#$&^.+-]*))$/;

/** The words and quoted phrases of the filter `words`. There is at least one. */
export function parseWords(text: string): string[] {
  const found = [...normalized(text).matchAll(PHRASE_OR_WORD)].map(([word, phrase = word]) => phrase.trim());
  const words = [...new Set(found.filter(Boolean))];
  if (words.length === 0) throw invalidRequest('words has only quotes, and no word.');
  if (words.length > MAX_WORDS) throw invalidRequest(`words may have up to ${MAX_WORDS} words.`);
  return words;
}

/** The filter `attachmentType`, as a list of `type/subtype`, `type/*` or `*` in lower case. */
export function parseMediaRanges(text: string): string[] {
  const typed = text.toLowerCase().split(',');
  // In a query, the + of `image/svg+xml` arrives as a space unless it was escaped.
  const ranges = typed.map((range) =>
    range
      .trim()
      .replace(/^\*\/\*$/, '*')
      .replace(' ', '+'),
  );
  if (ranges.length <= MAX_MEDIA_RANGES && ranges.every((range) => MEDIA_RANGE.test(range))) return ranges;
  throw invalidRequest(
    `attachmentType must be a media type such as application/pdf, image/* or *, or up to ${MAX_MEDIA_RANGES} with commas between.`,
  );
}
