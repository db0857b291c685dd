import { decodeUnlabelled } from '../../mime/charset.js';
import { parseDate } from '../../mime/dates.js';
import type { DataResponse, UntaggedResponse } from '../wire/parser.js';
import type { ByteString, Value } from '../wire/scanner.js';
import { asBytes, asCount, asDigits, asList } from './values.js';

/** A message's items by their upper-case names. */
export class FetchedItems extends Map<string, Value> {
  /** The raw FETCH responses that the items came from. */
  readonly sources: ByteString[] = [];

  /** `number` is the message's sequence number in its first response, or 0 under UIDONLY. */
  constructor(readonly number: number) {
    super();
  }
}

const RECENT = /^\\recent$/i;

type Items = ReadonlyMap<string, Value>;

export const uidOf = (items: Items): number | null => asCount(items.get('UID'));

export const modseqOf = (items: Items): string | null => asDigits(asList(items.get('MODSEQ'))[0]);

export const receivedAtOf = (items: Items): Date | null => parseDate(asBytes(items.get('INTERNALDATE')) ?? '');

/** Omits `\Recent`, which describes a connection rather than the message. */
export function flagsOf(items: Items): string[] {
  const flags: string[] = [];
  for (const flag of asList(items.get('FLAGS')))
    if (typeof flag === 'string' && !RECENT.test(flag)) flags.push(decodeUnlabelled(flag));
  return flags;
}

/** The bytes of `BODY[section]` or `BINARY[section]`, asked for whole or from `offset`. Not every server repeats the offset. */
export function sectionOf(items: Items, section: string, offset: number | bigint = 0): ByteString | null {
  const named = (name: string) => items.get(`${name}[${section}]<${offset}>`) ?? items.get(`${name}[${section}]`);
  return asBytes(named('BODY') ?? named('BINARY'));
}

/** The bytes of the one `BODY[HEADER.FIELDS (…)]`. Servers differ in how they repeat the names. */
export function headerFieldsOf(items: Items): ByteString | null {
  for (const [name, value] of items) if (name.startsWith('BODY[HEADER.FIELDS')) return asBytes(value);
  return null;
}

/** Groups FETCH responses by message. A server may split a message's items over several, and add unsolicited ones. */
export class FetchCollector {
  readonly #messages: FetchedItems[] = [];
  /** Keyed by the sequence number before any expunge during this command. */
  readonly #byNumber = new Map<number, FetchedItems>();
  readonly #byUid = new Map<number, FetchedItems>();
  /** The expunged messages, in the same numbering, ascending. */
  readonly #expunged: number[] = [];

  /**
   * If `take` returns true for a message's first response, the message is not kept. That reduces garbage collection.
   */
  constructor(private readonly take?: (items: FetchedItems) => boolean) {}

  readonly add = (response: UntaggedResponse): void => {
    if (response.kind !== 'data') return;
    // VANISHED gives UIDs rather than sequence numbers, so the numbering is lost.
    if (response.name === 'VANISHED' && !Array.isArray(response.values[0])) this.#byNumber.clear();
    if (response.number === undefined) return;
    // RFC 9586: the response begins with the UID, and need not repeat it as an item.
    if (response.name === 'UIDFETCH') {
      this.#merge(this.#byUid, response.number, response);
      return;
    }
    const goneBefore = this.#countGoneBefore(response.number);
    const place = response.number + goneBefore;
    if (response.name === 'EXPUNGE') this.#expunged.splice(goneBefore, 0, place);
    if (response.name === 'FETCH') this.#merge(this.#byNumber, place, response);
  };

  #merge(byKey: Map<number, FetchedItems>, key: number, { name, number = 0, values, source }: DataResponse): void {
    const known = byKey.get(key);
    const items = known ?? (name === 'FETCH' ? new FetchedItems(number) : new FetchedItems(0).set('UID', `${number}`));
    items.sources.push(source);
    for (let index = 0; index < values.length; index += 2)
      items.set(values[index] as string, values[index + 1] ?? null);
    if (known || this.take?.(items)) return;
    byKey.set(key, items);
    this.#messages.push(items);
  }

  get messages(): readonly FetchedItems[] {
    return this.#messages;
  }

  /** The messages that were asked for, in UID order. */
  result(isWanted: (uid: number, number: number) => boolean): [uid: number, items: FetchedItems][] {
    const wanted: [number, FetchedItems][] = [];
    for (const items of this.#messages) {
      const uid = uidOf(items);
      if (uid !== null && isWanted(uid, items.number)) wanted.push([uid, items]);
    }
    return wanted.sort((a, b) => a[0] - b[0]);
  }

  #countGoneBefore(number: number): number {
    let [low, high] = [0, this.#expunged.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#expunged[middle] as number) - middle <= number) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
