import { protocolError } from '../failures.js';
import type { DataResponse } from '../wire/parser.js';
import type { ByteString, Value } from '../wire/scanner.js';
import { MAX_UID, UidSet } from '../wire/uid-set.js';
import { asBytes, asCount, asList, asPairs } from './values.js';

// No real mailbox is this large, and one short range could otherwise ask for gigabytes of numbers.
const MAX_MATCHES = 10_000_000;

/** The numbers of a set, in the order in which they are written. A range always ascends. */
export function numbersInOrder(set: Value | undefined, max = MAX_MATCHES): number[] {
  const numbers: number[] = [];
  for (const range of asBytes(set)?.split(',') ?? []) {
    const [a = null, b = a] = range.split(':').map(asCount);
    if (a === null || b === null) continue;
    const [first, last] = [Math.min(a, b), Math.max(a, b)];
    // Above 2^53, incrementing has no effect and the loop would never end.
    if (last > MAX_UID || numbers.length + last - first >= max) throw protocolError('a set of messages is too large');
    for (let number = first; number <= last; number++) numbers.push(number);
  }
  return numbers;
}

/** Parses a set from the server. A malformed one is a protocol error, not a bad request. */
export function readUidSet(set: ByteString): UidSet {
  try {
    return UidSet.parse(set);
  } catch {
    throw protocolError('a set of UIDs is malformed');
  }
}

// "ESEARCH" [SP "(" "TAG" SP tag ")"] [SP "UID"] *(SP name SP value)
export function readSearchResults({ values }: DataResponse): Map<string, Value> {
  const start = values.findIndex((value) => typeof value === 'string' && !/^UID$/i.test(value));
  return asPairs(start < 0 ? [] : values.slice(start));
}

/** The numbers of a SEARCH, SORT or ESEARCH response. */
export function readSearch(response: DataResponse): number[] {
  if (response.name !== 'ESEARCH') return response.values.map(asCount).filter((id) => id !== null);
  const results = readSearchResults(response);
  return numbersInOrder(results.get('ALL') ?? asList(results.get('PARTIAL'))[1]);
}
