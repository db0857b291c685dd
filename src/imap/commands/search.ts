import { hasCode, invalidRequest } from '../../common/errors.js';
import type { Conversation } from '../../mime/threading.js';
import { UTF8_SEARCH } from '../capabilities.js';
import type { ImapConnection } from '../connection.js';
import { isUnexplained } from '../extension-uses.js';
import { metExpunged, refusal, serverText } from '../failures.js';
import { QUIRKS, showsQuirk } from '../quirks.js';
import { readSearch, readSearchResults } from '../responses/search.js';
import { readThreads } from '../responses/threads.js';
import { asCount } from '../responses/values.js';
import { type Argument, syntax } from '../wire/encoder.js';
import type { DataResponse } from '../wire/parser.js';
import { UidSet } from '../wire/uid-set.js';
import { lacksSearch } from './imap2bis-keys.js';
import { searchImap2bis } from './imap2bis-search.js';
import { onData } from './listener.js';
import {
  attemptWithCut,
  batchesOf,
  type Cut,
  cutShort,
  exceedsLimit,
  leftAfter,
  messageLimit,
  setArgument,
  wasRefusedAsTooMany,
} from './message-limit.js';

export interface Criteria {
  keys: Argument[];
  /** Whether the user wrote some of the keys, so that a refusal may be the user's error. */
  isHandWritten?: boolean;
}

// Cyrus hangs up on a number from 2^31 on.
const MAX_SHORT_NUMBER = 2_147_483_639n;

function clampNumber(connection: ImapConnection, key: Argument): Argument {
  const isTooLong = typeof key === 'bigint' && key > MAX_SHORT_NUMBER;
  return isTooLong && !connection.enabled.has('64BIT') && !connection.offers('IMAP4REV2') ? MAX_SHORT_NUMBER : key;
}

/** Without `onCut`, it throws if the server has searched only some of the messages (RFC 9738). */
async function ask(
  connection: ImapConnection,
  start: string,
  { keys, isHandWritten }: Criteria,
  answer: RegExp,
  onCut?: (cut: Cut) => void,
): Promise<DataResponse[]> {
  const responses: DataResponse[] = [];
  const listener = onData((response) => answer.test(response.name) && responses.push(response));
  const { completion, cut } = await attemptWithCut(
    connection,
    [syntax(start), ...keys.map((key) => clampNumber(connection, key))],
    listener,
  );
  if (cut && !onCut) throw cutShort(cut);
  if (cut) onCut?.(cut);
  if (cut && wasRefusedAsTooMany(cut)) return [];
  if (completion.status === 'OK' || metExpunged(completion)) return responses;
  // Callers go on without these options. A search that holds nothing of the user's shows whether they were the cause.
  if (/RETURN \((?:SAVE|COUNT)/.test(start) && isUnexplained(completion))
    await connection.attempt([syntax(`${start} UID 1`)]);
  if (connection.isImap2bis) throw lacksSearch(serverText(completion));
  if (isHandWritten && !completion.code)
    throw invalidRequest(`The mail server cannot use q: ${serverText(completion)}`);
  throw refusal(completion);
}

export function isAscii(key: Argument): boolean {
  if (Array.isArray(key)) return key.every(isAscii);
  return typeof key !== 'string' || Buffer.byteLength(key) === key.length;
}

/** Returns sequence numbers. A server may not renumber during SEARCH. */
export async function searchNumbers(connection: ImapConnection, keys: Argument[]): Promise<number[]> {
  return (await ask(connection, 'SEARCH', { keys }, /^E?SEARCH$/)).flatMap(readSearch);
}

/** CHARSET is sent only for non-ASCII keys, as not every server supports UTF-8, and never once UTF-8 is enabled. */
function search(
  connection: ImapConnection,
  options: string,
  criteria: Criteria,
  onCut?: (cut: Cut) => void,
): Promise<DataResponse[]> {
  const words = [
    connection.isImap2bis ? 'SEARCH' : 'UID SEARCH',
    options && `RETURN (${options})`,
    !isAscii(criteria.keys) && !connection.speaksUtf8 && 'CHARSET UTF-8',
  ];
  return ask(connection, words.filter(Boolean).join(' '), criteria, /^E?SEARCH$/, onCut);
}

const charsetOf = ({ extensions }: ImapConnection): string => (extensions.off.has(UTF8_SEARCH) ? 'US-ASCII' : 'UTF-8');

const inAscendingOrder = (responses: DataResponse[]): number[] => responses.flatMap(readSearch).sort((a, b) => a - b);
const countIn = ([response]: DataResponse[]) => (response ? asCount(readSearchResults(response).get('COUNT')) : null);

/** The rest of `uids`, if `matches` may be only the first or the last of those that match. */
function leftIfSilentlyCut(connection: ImapConnection, uids: UidSet, matches: number[]): UidSet[] {
  const limit = messageLimit(connection);
  const isSuspect = matches.length === limit && showsQuirk(connection.capabilities, QUIRKS.silentSearchLimit);
  const inside = isSuspect ? matches.filter((uid) => uids.has(uid)) : [];
  if (inside.length === 0) return [];
  return batchesOf(connection, uids.without(UidSet.ofRanges([[inside[0] as number, inside.at(-1) as number]])));
}

/** Searches `uids`, or else the whole mailbox, in as many commands as the server needs. */
async function searchAll(connection: ImapConnection, criteria: Criteria, uids?: UidSet): Promise<number[]> {
  const pending = uids ? batchesOf(connection, uids) : [UidSet.ALL];
  const found: number[][] = [];
  for (let next = pending.shift(); next; next = pending.shift()) {
    const part = next;
    const isWholeMailbox = !uids && part === UidSet.ALL;
    const keys = isWholeMailbox ? criteria.keys : [syntax('UID'), setArgument(part), ...criteria.keys];
    let left: UidSet[] | undefined;
    const onCut = (cut: Cut) => {
      left = leftAfter(connection, part, cut);
    };
    const work = () => search(connection, connection.offers('ESEARCH') ? 'ALL' : '', { ...criteria, keys }, onCut);
    const matches = inAscendingOrder(await connection.extensions.withFallback(work, (name) => name === 'ESEARCH'));
    // A server may report a match below the UID at which it says that it stopped.
    found.push(isWholeMailbox && !left ? matches : matches.filter((uid) => part.has(uid) && !left?.[0]?.has(uid)));
    pending.unshift(...(left ?? leftIfSilentlyCut(connection, part, matches)));
  }
  return found.length === 1 ? (found[0] as number[]) : found.flat().sort((a, b) => a - b);
}

/** In ascending order. ESEARCH writes runs of UIDs as ranges. */
export const searchUids = (connection: ImapConnection, criteria: Criteria): Promise<number[]> =>
  connection.isImap2bis
    ? searchImap2bis(connection, criteria.keys, (keys) => searchNumbers(connection, keys))
    : searchAll(connection, criteria);

/** Like `searchUids`, and saves the result as `$` (RFC 5182). Undefined if the server lacks SEARCHRES or refuses. */
export async function searchAndSave(connection: ImapConnection, criteria: Criteria): Promise<number[] | undefined> {
  // A search that is cut short saves only a part of the result.
  if (!connection.offers('SEARCHRES') || exceedsLimit(connection)) return undefined;
  return search(connection, 'SAVE ALL', criteria).then(inAscendingOrder, undefinedIfRefused);
}

/** Asks the server to report messages that enter or leave the result (RFC 5267). It may decline with NOUPDATE. */
export async function searchWithUpdates(connection: ImapConnection, criteria: Criteria): Promise<void> {
  await search(connection, 'UPDATE ALL', criteria).catch(
    (error) => hasCode(error, 'not_supported') || undefinedIfRefused(error),
  );
}

function undefinedIfRefused(error: unknown): undefined {
  if (!hasCode(error, 'upstream_refused', 'invalid_request')) throw error;
  return undefined;
}

/** Dovecot advertises only CONTEXT=SEARCH, but supports PARTIAL in SORT too. */
export const canSearchInPart = (connection: ImapConnection, sortKey?: string): boolean =>
  connection.offers('CONTEXT=SEARCH', 'CONTEXT=SORT', 'PARTIAL') &&
  (!sortKey || connection.offers('ESORT')) &&
  // Under a limit on messages, COUNT covers only the newest.
  !Number.isFinite(messageLimit(connection));

/**
 * One page of the matches, ascending by `sortKey` or else by UID. `positions` maps the match count to a 1-based range.
 * Undefined if the server refuses, or if the count changes between the two commands.
 */
export async function searchInPart(
  connection: ImapConnection,
  criteria: Criteria,
  sortKey: string | undefined,
  positions: (count: number) => [first: number, last: number],
): Promise<{ count: number; uids: number[] } | undefined> {
  const saves = connection.offers('SEARCHRES');
  try {
    const count = countIn(await search(connection, saves ? 'SAVE COUNT' : 'COUNT', criteria));
    if (!count) return count === 0 ? { count, uids: [] } : undefined;
    const options = `COUNT PARTIAL ${positions(count).join(':')}`;
    // A search of the text is slow, so it is not run twice.
    const matches = saves ? { keys: [syntax('$')] } : criteria;
    const responses = await (sortKey
      ? ask(connection, `UID SORT RETURN (${options}) (${sortKey}) ${charsetOf(connection)}`, matches, /^ESEARCH$/)
      : search(connection, options, matches));
    return countIn(responses) === count ? { count, uids: responses.flatMap(readSearch) } : undefined;
  } catch (error) {
    return undefinedIfRefused(error);
  }
}

/** Those of the UIDs that exist, and match `keys`, in ascending order. */
export const existingUids = (connection: ImapConnection, uids: UidSet, keys: Argument[] = []): Promise<number[]> =>
  searchAll(connection, { keys }, uids);

/** SORT and THREAD cannot be continued, so beyond the server's limit on messages the gateway does their work. */
export const canArrange = (connection: ImapConnection, capability: 'SORT' | 'THREAD=REFS'): boolean =>
  connection.offers(capability) && !exceedsLimit(connection);

/** Ascending by `key`, such as `DATE`, and then by UID. */
export async function sortUids(connection: ImapConnection, key: string, criteria: Criteria): Promise<number[]> {
  return (await ask(connection, `UID SORT (${key}) ${charsetOf(connection)}`, criteria, /^(?:SORT|ESEARCH)$/)).flatMap(
    readSearch,
  );
}

/** Undefined if the answer nests too deep to be read. */
export async function threadUids(
  connection: ImapConnection,
  criteria: Criteria,
): Promise<Iterable<Conversation> | undefined> {
  const responses = await ask(connection, `UID THREAD REFS ${charsetOf(connection)}`, criteria, /^THREAD$/);
  function* conversations(): Generator<Conversation> {
    for (const response of responses) yield* readThreads(response);
  }
  return responses.some(({ fault }) => fault) ? undefined : conversations();
}
