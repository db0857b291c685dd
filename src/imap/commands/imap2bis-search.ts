import { GatewayError } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { foldedForSearch } from '../../common/unicode.js';
import { DAY } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import { parseDate } from '../../mime/dates.js';
import { decodeHeaders } from '../../mime/headers.js';
import type { ImapConnection } from '../connection.js';
import { type FetchedItems, flagsOf } from '../responses/fetch.js';
import { asBytes, asSize } from '../responses/values.js';
import { type Argument, syntax } from '../wire/encoder.js';
import { UidSet } from '../wire/uid-set.js';
import { fetchFromImap2bis } from './imap2bis.js';
import { type Key, readKeys } from './imap2bis-keys.js';

// RFC 2061 advises to reformulate a search in the syntax of RFC 1176, with several searches if need be.

const HEADER = 'RFC822.HEADER';
const HEADER_BATCH_SIZE = 100;
const BATCH_SIZE = 500;

/** Sends one SEARCH, and returns the message numbers. */
type Ask = (keys: Argument[]) => Promise<number[]>;

const valuesOf = (items: FetchedItems, field: string): string[] =>
  new Map(Object.entries(decodeHeaders(asBytes(items.get(HEADER)) ?? ''))).get(field) ?? [];

/** The day as the Date field writes it, whatever its time and zone (RFC 9051 section 6.4.4). NaN if it has none. */
function sentDayOf(items: FetchedItems): number {
  const [text = ''] = valuesOf(items, 'date');
  const date = parseDate(text.replace(/\d\d?:\d\d.*/s, '')) ?? parseDate(text);
  return date ? Math.floor(date.getTime() / DAY) * DAY : Number.NaN;
}

function inNumberSet(set: string, total: number): (number: number) => boolean {
  const ranges = set.split(',').map((range) => range.split(':').map((end) => (end === '*' ? total : Number(end))));
  return (number) => ranges.some((ends) => number >= Math.min(...ends) && number <= Math.max(...ends));
}

class Reformulation {
  constructor(
    private readonly connection: ImapConnection,
    private readonly ask: Ask,
  ) {}

  /** The numbers that match, of `among` or else of all messages. */
  async matches(key: Key, among?: number[]): Promise<number[]> {
    if (among?.length === 0) return [];
    if (key.kind === 'native') return this.#matchAll([key], among);
    if (key.kind === 'and') return this.#matchAll(key.keys, among);
    const candidates = among ?? (await this.ask([syntax('ALL')]));
    const having = (item: string, test: (items: FetchedItems) => boolean) => this.#fetchAndTest(candidates, item, test);
    const sizeOf = (items: FetchedItems) => asSize(items.get('RFC822.SIZE')) ?? Number.NaN;
    switch (key.kind) {
      case 'not':
        return this.#without(candidates, key.key);
      case 'or': {
        let rest = candidates;
        for (const each of key.keys) rest = await this.#without(rest, each);
        const unmatched = new Set(rest);
        return candidates.filter((number) => !unmatched.has(number));
      }
      case 'numbers':
        return candidates.filter(inNumberSet(key.set, this.connection.selected?.state.total ?? 0));
      case 'draft':
        return having('FLAGS', (items) => flagsOf(items).some((flag) => /^\\draft$/i.test(flag)));
      case 'LARGER':
        return having('RFC822.SIZE', (items) => sizeOf(items) > key.size);
      case 'SMALLER':
        return having('RFC822.SIZE', (items) => sizeOf(items) < key.size);
      case 'SENTBEFORE':
        return having(HEADER, (items) => sentDayOf(items) < key.day.getTime());
      case 'SENTON':
        return having(HEADER, (items) => sentDayOf(items) === key.day.getTime());
      case 'SENTSINCE':
        return having(HEADER, (items) => sentDayOf(items) >= key.day.getTime());
      case 'header': {
        const text = foldedForSearch(key.text);
        return having(HEADER, (items) =>
          valuesOf(items, key.field).some((each) => foldedForSearch(each).includes(text)),
        );
      }
      default:
        throw new TypeError(`The search key ${key.kind} has no reformulation`);
    }
  }

  /** The server's own keys go first, in one SEARCH, so that less is fetched for the others. */
  async #matchAll(keys: Key[], among?: number[]): Promise<number[]> {
    const words = keys.flatMap((key) => (key.kind === 'native' ? key.words : []));
    let left = among;
    if (words.length > 0) {
      const found = new Set(await this.ask(words));
      left = among?.filter((number) => found.has(number)) ?? [...found];
    }
    for (const key of keys) if (key.kind !== 'native') left = await this.matches(key, left);
    return left ?? [];
  }

  async #without(numbers: number[], key: Key): Promise<number[]> {
    const matches = new Set(await this.matches(key, numbers));
    return numbers.filter((number) => !matches.has(number));
  }

  async #fetchAndTest(numbers: number[], item: string, test: (items: FetchedItems) => boolean): Promise<number[]> {
    const { limits } = this.connection;
    if (item === HEADER && numbers.length > limits.maxMatchedMessages) {
      const what = `The mail server speaks IMAP2bis, and ${numbers.length} headers are too many for the gateway to compare. Add a filter`;
      throw limitError('not_supported', what, limits, 'maxMatchedMessages');
    }
    const matches: number[] = [];
    for (const batch of inChunks(numbers, item === HEADER ? HEADER_BATCH_SIZE : BATCH_SIZE)) {
      const fetched = await fetchFromImap2bis(this.connection, UidSet.of(batch), `(${item})`);
      for (const [number, items] of fetched) if (test(items)) matches.push(number);
    }
    return matches;
  }
}

/** Answers IMAP4 search keys on IMAP2bis. The result is message numbers, in ascending order. */
export async function searchImap2bis(connection: ImapConnection, keys: Argument[], ask: Ask): Promise<number[]> {
  const removals = connection.selected?.removals;
  const tree = readKeys(keys);
  const matches = await new Reformulation(connection, ask).matches(tree);
  const isOneSearch = tree.kind === 'and' && tree.keys.every(({ kind }) => kind === 'native');
  // The numbers from before and after an expunge cannot be combined.
  if (!isOneSearch && connection.selected?.removals !== removals)
    throw new GatewayError('conflict', 'Messages were removed during the search, which renumbers the rest. Try again.');
  return matches.sort((a, b) => a - b);
}
