import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import type { Conversation } from '../../mime/threading.js';
import { UTF8_SEARCH } from '../capabilities.js';
import type { ImapConnection } from '../connection.js';
import { isUnexplained } from '../extension-uses.js';
import { metExpunged, refusal, serverText } from '../failures.js';
import { readSearch, readSearchResults } from '../responses/search.js';
import { readThreads } from '../responses/threads.js';
import { asCount } from '../responses/values.js';
import { type Argument, syntax } from '../wire/encoder.js';
import type { DataResponse } from '../wire/parser.js';
import type { UidSet } from '../wire/uid-set.js';
import { onData } from './listener.js';
import { MAX_SET_LENGTH, setArgument } from './messages.js';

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

async function ask(
  connection: ImapConnection,
  start: string,
  { keys, isHandWritten }: Criteria,
  answer: RegExp,
): Promise<DataResponse[]> {
  const responses: DataResponse[] = [];
  const listener = onData((response) => answer.test(response.name) && responses.push(response));
  const completion = await connection.attempt(
    [syntax(start), ...keys.map((key) => clampNumber(connection, key))],
    listener,
  );
  if (completion.status === 'OK' || metExpunged(completion)) return responses;
  // Callers go on without these options. A search that holds nothing of the user's shows whether they were the cause.
  if (/RETURN \((?:SAVE|COUNT)/.test(start) && isUnexplained(completion))
    await connection.attempt([syntax(`${start} UID 1`)]);
  if (connection.isImap2bis) {
    throw new GatewayError(
      'not_supported',
      `The mail server speaks IMAP2bis, which lacks this search: ${serverText(completion)}`,
    );
  }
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
function search(connection: ImapConnection, options: string, criteria: Criteria): Promise<DataResponse[]> {
  const words = [
    connection.isImap2bis ? 'SEARCH' : 'UID SEARCH',
    options && `RETURN (${options})`,
    !isAscii(criteria.keys) && !connection.speaksUtf8 && 'CHARSET UTF-8',
  ];
  return ask(connection, words.filter(Boolean).join(' '), criteria, /^E?SEARCH$/);
}

const charsetOf = ({ extensions }: ImapConnection): string => (extensions.off.has(UTF8_SEARCH) ? 'US-ASCII' : 'UTF-8');

const inAscendingOrder = (responses: DataResponse[]): number[] => responses.flatMap(readSearch).sort((a, b) => a - b);
const countIn = ([response]: DataResponse[]) => (response ? asCount(readSearchResults(response).get('COUNT')) : null);

/** In ascending order. ESEARCH writes runs of UIDs as ranges. */
export async function searchUids(connection: ImapConnection, criteria: Criteria): Promise<number[]> {
  const work = () => search(connection, connection.offers('ESEARCH') ? 'ALL' : '', criteria);
  return inAscendingOrder(await connection.extensions.withFallback(work, (name) => name === 'ESEARCH'));
}

/** Like `searchUids`, and saves the result as `$` (RFC 5182). Undefined if the server lacks SEARCHRES or refuses. */
export async function searchAndSave(connection: ImapConnection, criteria: Criteria): Promise<number[] | undefined> {
  if (!connection.offers('SEARCHRES')) return undefined;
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
  connection.offers('CONTEXT=SEARCH', 'CONTEXT=SORT', 'PARTIAL') && (!sortKey || connection.offers('ESORT'));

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
export async function existingUids(connection: ImapConnection, uids: UidSet, keys: Argument[] = []): Promise<number[]> {
  const found: number[][] = [];
  for (const part of uids.split(MAX_SET_LENGTH)) {
    const matches = await searchUids(connection, { keys: [syntax('UID'), setArgument(part), ...keys] });
    found.push(matches.filter((uid) => part.has(uid)));
  }
  return found.flat();
}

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
