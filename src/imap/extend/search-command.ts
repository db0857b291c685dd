import { MAX_SET_LENGTH } from '../commands/message-limit.js';
import { readSearch, readSearchResults } from '../responses/search.js';
import { asDigits, asList } from '../responses/values.js';
import type { DataResponse, UntaggedResponse } from '../wire/parser.js';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';
import { UidSet } from '../wire/uid-set.js';
import { acceptWord, formatOptions, type Options, quoted, readOptions, scannerOf } from './arguments.js';
import type { Command, Completion, Server } from './extension.js';

// Code shared by the SEARCH and SORT extensions.

export interface Search {
  name: string;
  /** Undefined without RETURN. */
  returns: Options | undefined;
  /** All that follows the return options. */
  rest: ByteString;
}

export interface Found {
  completion: Completion;
  /** UIDs or sequence numbers, depending on the command, in result order. */
  ids: number[];
  /** The highest mod-sequence of the matches, if the criteria include MODSEQ. */
  modseq?: string;
}

export const isSearch = (name: string): boolean => /^(?:UID )?(?:SEARCH|SORT)$/.test(name);
export const byUid = (name: string): boolean => name.startsWith('UID ');

const EMULATED_OPTIONS = ['MIN', 'MAX', 'ALL', 'COUNT', 'PARTIAL', 'SAVE', 'CONTEXT'];

// ("SEARCH" / "SORT") [SP "RETURN" SP "(" options ")"] SP rest
export function parseSearch(command: Command, server: Server): Search {
  const scanner = scannerOf(command, server);
  const returns = acceptWord(scanner, 'RETURN') ? readOptions(scanner, ['PARTIAL']) : undefined;
  return { name: command.name, returns, rest: scanner.rest() };
}

/** Returns a function that selects a PARTIAL range. Positions count from 1, or from -1 at the end. */
export function partOf(range: string): (ids: number[]) => number[] {
  const [, sign, a, b] = /^(-?)([1-9]\d{0,9}):\1([1-9]\d{0,9})$/.exec(range) ?? [];
  if (!a || !b) throw new ImapSyntaxError('PARTIAL takes a range such as 1:50, or -1:-50 from the end');
  const [first, last] = [Math.min(Number(a), Number(b)), Math.max(Number(a), Number(b))];
  return (ids) => (sign ? ids.slice(-last, Math.max(0, ids.length - first + 1)) : ids.slice(first - 1, last));
}

/** Formats a set that keeps the sort order: only ascending runs become ranges. */
function formatInOrder(ids: number[]): string {
  return ids
    .map((id, index) => {
      const [continues, goesOn] = [ids[index - 1] === id - 1, ids[index + 1] === id + 1];
      return continues ? (goesOn ? '' : `:${id}`) : `${index > 0 ? ',' : ''}${id}`;
    })
    .join('');
}

function modseqIn(response: DataResponse): string | undefined {
  const value =
    response.name === 'ESEARCH' ? readSearchResults(response).get('MODSEQ') : asList(response.values.at(-1))[1];
  return asDigits(value) ?? undefined;
}

/** Finds every match. Return options that are not emulated, such as UPDATE, are passed to the server. */
export async function findAll({ name, returns, rest }: Search, server: Server): Promise<Found> {
  const others = [...(returns ?? [])].filter(([option]) => !EMULATED_OPTIONS.includes(option));
  const found: Omit<Found, 'completion'> = { ids: [] };
  function keep(response: UntaggedResponse): boolean {
    // ADDTO and REMOVEFROM are updates to an earlier search.
    if (response.kind !== 'data' || /\b(?:ADDTO|REMOVEFROM) \(/i.test(response.source)) return false;
    found.ids = found.ids.concat(readSearch(response));
    found.modseq ??= modseqIn(response);
    return true;
  }
  const args = others.length > 0 ? `RETURN ${formatOptions(new Map([['ALL', ''], ...others]))} ${rest}` : rest;
  const completion = await server.run({ name, args }, { SEARCH: keep, SORT: keep, ESEARCH: keep });
  if (name.endsWith('SEARCH')) found.ids.sort((a, b) => a - b);
  return { completion, ...found };
}

/** Splits a set to fit the command length, and searches each part. `criteria` builds the search keys for a part. */
export async function findInParts(
  name: string,
  set: UidSet,
  criteria: (part: UidSet) => string,
  server: Server,
): Promise<Found[]> {
  const found: Found[] = [];
  for (const part of set.split(MAX_SET_LENGTH))
    found.push(await findAll({ name, returns: undefined, rest: criteria(part) }, server));
  return found;
}

export const highestOf = (modseqs: (string | undefined)[]): string | undefined =>
  modseqs
    .filter((each) => each !== undefined)
    .sort((a, b) => (BigInt(a) < BigInt(b) ? -1 : 1))
    .at(-1);

/** Sends the ESEARCH response. Returns the matches that it covers, which are the ones that SAVE keeps. */
export async function answerSearch(search: Search, find: () => Promise<Found>, server: Server): Promise<Found> {
  const returns: Options = new Map([...(search.returns ?? [])].filter(([option]) => option !== 'CONTEXT'));
  if (returns.size === 0) returns.set('ALL', '');
  const range = returns.get('PARTIAL');
  const pick = range === undefined ? undefined : partOf(range);
  if (pick && returns.has('ALL')) throw new ImapSyntaxError('PARTIAL and ALL exclude each other');
  const { completion, ids, modseq } = await find();
  if (completion.status !== 'OK' || [...returns.keys()].join() === 'SAVE') return { completion, ids };

  const [min, max, part] = [
    returns.has('MIN') ? ids.slice(0, 1) : [],
    returns.has('MAX') ? ids.slice(-1) : [],
    pick?.(ids) ?? [],
  ];
  const coversAll = returns.has('ALL') || returns.has('COUNT');
  const covered = coversAll ? ids : [...new Set([...min, ...part, ...max])];
  const [verb, key] = byUid(search.name) ? ['UID SEARCH', 'UID '] : ['SEARCH', ''];
  const own =
    modseq && !coversAll
      ? await findInParts(verb, UidSet.of(covered), (set) => `${key}${set} MODSEQ 1`, server)
      : [{ modseq }];
  const highest = highestOf(own.map((each) => each.modseq));
  const results = [
    `ESEARCH (TAG ${quoted(server.tag)})`,
    key.trim(),
    ...min.map((id) => `MIN ${id}`),
    ...max.map((id) => `MAX ${id}`),
    returns.has('ALL') && ids.length > 0 && `ALL ${formatInOrder(ids)}`,
    pick && `PARTIAL (${range} ${formatInOrder(part) || 'NIL'})`,
    returns.has('COUNT') && `COUNT ${ids.length}`,
    highest && `MODSEQ ${highest}`,
  ];
  await server.respond(results.filter(Boolean).join(' '));
  return { completion, ids: covered };
}

/** Emulates a search's return options. SAVE reaches this point only if the server has SEARCHRES itself. */
export async function serveSearch(search: Search, server: Server): Promise<Completion> {
  const { completion, ids } = await answerSearch(search, () => findAll(search, server), server);
  if (!search.returns?.has('SAVE') || completion.status === 'BAD') return completion;
  const [name, key] = byUid(search.name) ? ['UID SEARCH', 'UID '] : ['SEARCH', ''];
  const parts = UidSet.of(ids)
    .split(MAX_SET_LENGTH)
    .map((part, index) => `${index > 0 ? 'OR $ ' : ''}${key}${part}`);
  for (const criteria of parts.length > 0 ? parts : ['NOT ALL']) {
    const saved = await server.run({ name, args: `RETURN (SAVE) ${criteria}` });
    if (saved.status !== 'OK') return saved;
  }
  return completion;
}
