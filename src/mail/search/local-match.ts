import { GatewayError } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { foldedForSearch } from '../../common/unicode.js';
import { limitError } from '../../config/limit-error.js';
import { UTF8_SEARCH } from '../../imap/capabilities.js';
import { MAX_SET_LENGTH, setArgument } from '../../imap/commands/message-limit.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { isAscii, searchUids } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type FetchedItems, headerFieldsOf } from '../../imap/responses/fetch.js';
import { type Argument, isAtom, syntax, syntaxOf } from '../../imap/wire/encoder.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { decodeHeaders } from '../../mime/headers.js';
import type { OpenMailbox } from '../open-mailbox.js';
import type { Search } from './filter.js';

/** A search key for text that is not ASCII in one header field. */
interface Term {
  /** The key without its text, such as `FROM` or `HEADER "List-Id"`. */
  key: Argument[];
  field: string;
  text: string;
}

const FIELD_KEYS = new Set(['FROM', 'TO', 'CC', 'BCC', 'SUBJECT']);
const ASCII_WORD = /(?<!\S)[\w@.-]{2,}(?!\S)/g;
const ASCII_RUN = /[\w@.-]{2,}/g;
const MAX_RUNS = 3;
const MAX_TERMS = 20;
const FETCH_BATCH_SIZE = 1000;
// Ten digits and a comma.
const MAX_UID_LENGTH = 11;

const ALL = syntax('ALL');

/** Whether the search has text that this server has refused to look for. On IMAP2bis, `searchUids` sees to that. */
export const needsLocalMatch = (connection: ImapConnection, search: Search | undefined): boolean =>
  search !== undefined && !connection.isImap2bis && connection.extensions.off.has(UTF8_SEARCH) && !isAscii(search.keys);

const cannotSearch = (advice: string): GatewayError =>
  new GatewayError('not_supported', `The mail server can search only for ASCII text. ${advice}`);

/** Takes the key that `text` belongs to from the end of `before`. */
function takeTerm(before: Argument[], text: string): Term {
  const wordAt = (index: number) => syntaxOf([before.at(index) ?? null]).toUpperCase();
  if (FIELD_KEYS.has(wordAt(-1))) return { field: wordAt(-1).toLowerCase(), key: before.splice(-1), text };
  const field = before.at(-1);
  if (wordAt(-2) === 'HEADER' && typeof field === 'string' && isAtom(field) && !field.startsWith('\\'))
    return { field: field.toLowerCase(), key: before.splice(-2), text };
  throw cannotSearch('Other text can be found in header fields, as by from, to, cc and subject, but not in the body.');
}

/** The keys, with one other key in the place of each term. Terms are numbered in the order in which they stand. */
function replaceTerms(keys: readonly Argument[], replace: (term: Term, index: number) => Argument): Argument[] {
  let count = 0;
  function walk(list: readonly Argument[]): Argument[] {
    const replaced: Argument[] = [];
    for (const key of list) {
      if (Array.isArray(key)) replaced.push(walk(key));
      else if (typeof key !== 'string' || isAscii(key)) replaced.push(key);
      else replaced.push(replace(takeTerm(replaced, key), count++));
    }
    return replaced;
  }
  return walk(keys);
}

function termsIn(keys: readonly Argument[]): Term[] {
  const terms: Term[] = [];
  replaceTerms(keys, (term) => terms.push(term));
  return terms;
}

/** A key for the longest of the term's ASCII `parts`. It matches at least what the term does. */
function byParts({ key, text }: Term, parts: RegExp): Argument {
  const runs = (text.match(parts) ?? []).sort((a, b) => b.length - a.length).slice(0, MAX_RUNS);
  return runs.length > 0 ? runs.flatMap((run) => [...key, run]) : ALL;
}

/** For each term, those of the messages that match it. */
async function matchHeaders(connection: ImapConnection, uids: number[], terms: Term[]): Promise<Set<number>[]> {
  const sought = terms.map(({ field, text }) => ({ field, text: foldedForSearch(text), matches: new Set<number>() }));
  function match(uid: number, items: FetchedItems): boolean {
    const block = headerFieldsOf(items);
    if (block === null) return false;
    const headers = new Map(Object.entries(decodeHeaders(block)));
    for (const { field, text, matches } of sought)
      if (headers.get(field)?.some((value) => foldedForSearch(value).includes(text))) matches.add(uid);
    return true;
  }
  const items = `(UID BODY.PEEK[HEADER.FIELDS (${[...new Set(terms.map(({ field }) => field.toUpperCase()))].join(' ')})])`;
  for (const batch of inChunks(uids, FETCH_BATCH_SIZE))
    for (const [uid, fetched] of await fetchByUid(connection, UidSet.of(batch), items, match)) match(uid, fetched);
  return sought.map(({ matches }) => matches);
}

/**
 * Searches a server that refuses UTF-8. It narrows by all that is ASCII, and the gateway compares the header fields of
 * what remains. The result is ascending, and only among `within` if that is given.
 */
export async function matchLocally(mailbox: OpenMailbox, search: Search, within?: UidSet): Promise<number[]> {
  const [{ connection, ref }, { keys, queryStart }] = [mailbox, search];
  const [terms, query] = [termsIn(keys), keys.slice(queryStart)];
  if (terms.length > MAX_TERMS) throw cannotSearch(`The gateway looks for at most ${MAX_TERMS} other texts at a time.`);
  const isInQuery = !isAscii(query);
  // Under NOT, a key that matches more would leave out messages that belong.
  const narrowing = isInQuery && /\bNOT\b/i.test(syntaxOf(query)) ? keys.slice(0, queryStart) : keys;
  async function narrowBy(parts: RegExp): Promise<number[]> {
    const keys = replaceTerms(narrowing, (term) => byParts(term, parts));
    const found = await searchUids(connection, { ...search, keys });
    return within ? found.filter((uid) => within.has(uid)) : found;
  }
  const { limits } = ref.context;
  // Exchange is reported to miss some substrings, so parts of words are the last resort.
  let candidates = await narrowBy(ASCII_WORD);
  if (candidates.length > limits.maxMatchedMessages) candidates = await narrowBy(ASCII_RUN);
  if (candidates.length > limits.maxMatchedMessages) {
    const what = `The mail server can search only for ASCII text, and ${candidates.length} messages are too many for the gateway to compare. Add a filter`;
    throw limitError('not_supported', what, limits, 'maxMatchedMessages');
  }
  const matches = await matchHeaders(connection, candidates, terms);
  if (!isInQuery) return candidates.filter((uid) => matches.every((each) => each.has(uid)));

  // The server works out q's OR and NOT, with each term as the set of its matches.
  const results: number[][] = [];
  for (const batch of inChunks(candidates, Math.floor(MAX_SET_LENGTH / MAX_UID_LENGTH / (terms.length + 1)))) {
    const asUids = (_: Term, index: number) => {
      const uids = batch.filter((uid) => matches[index]?.has(uid));
      return uids.length > 0 ? [syntax('UID'), setArgument(UidSet.of(uids))] : [syntax('NOT'), ALL];
    };
    const inBatch = [syntax('UID'), setArgument(UidSet.of(batch))];
    results.push(await searchUids(connection, { ...search, keys: [...inBatch, ...replaceTerms(keys, asUids)] }));
  }
  return results.flat();
}
