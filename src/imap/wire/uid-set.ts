import { invalidRequest } from '../../common/errors.js';

export const MAX_UID = 0xffff_ffff;

export type UidRange = readonly [first: number, last: number];

/** UIDs as sorted, non-adjacent ranges. `*` is MAX_UID, so unlike in IMAP, `9:*` never includes a UID below 9. */
export class UidSet {
  private constructor(
    readonly ranges: readonly UidRange[],
    private readonly isSaved = false,
  ) {}

  static readonly ALL = new UidSet([[1, MAX_UID]]);

  static of(uids: Iterable<number>): UidSet {
    return UidSet.ofRanges(Array.from(uids, (uid): UidRange => [uid, uid]));
  }

  static below(uid: number): UidSet {
    return new UidSet(uid > 1 ? [[1, uid - 1]] : []);
  }

  /** Reads `1:5,9:*`, and the binding's `1-5`. */
  static parse(text: string): UidSet {
    if (text.trim() === '') throw invalidRequest('uids is empty. Give a set such as 1:5,9 or 1:* for every message.');
    return UidSet.ofRanges(text.split(',').map(parseRange));
  }

  static ofRanges(ranges: readonly UidRange[]): UidSet {
    const merged: [number, number][] = [];
    for (const [first, last] of ranges.toSorted((a, b) => a[0] - b[0])) {
      const previous = merged.at(-1);
      if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
      else merged.push([first, last]);
    }
    return new UidSet(merged);
  }

  /** The same UIDs, written as `$`. Only while they are the connection's saved search result (RFC 5182). */
  asSaved(): UidSet {
    return new UidSet(this.ranges, true);
  }

  get size(): number {
    return this.ranges.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  }

  /** Those of its UIDs that are not in `other`. */
  without(other: UidSet): UidSet {
    const rest: UidRange[] = [];
    let index = 0;
    for (const [first, last] of this.ranges) {
      let start = first;
      for (let cut = other.ranges[index]; cut && cut[0] <= last; cut = other.ranges[++index]) {
        if (cut[0] > start) rest.push([start, cut[0] - 1]);
        start = Math.max(start, cut[1] + 1);
        if (cut[1] > last) break;
      }
      if (start <= last) rest.push([start, last]);
    }
    return rest.length === this.ranges.length && new UidSet(rest).size === this.size ? this : new UidSet(rest);
  }

  /** Those of its UIDs that are also in `other`. */
  within(other: UidSet): UidSet {
    return this.without(this.without(other));
  }

  plus(other: UidSet): UidSet {
    return UidSet.ofRanges([...this.ranges, ...other.ranges]);
  }

  has(uid: number): boolean {
    for (let low = 0, high = this.ranges.length - 1; low <= high; ) {
      const middle = (low + high) >>> 1;
      const [first, last] = this.ranges[middle] as UidRange;
      if (uid < first) high = middle - 1;
      else if (uid > last) low = middle + 1;
      else return true;
    }
    return false;
  }

  /** Only for a set that is known to be small, such as one made of existing UIDs. */
  toArray(): number[] {
    const uids: number[] = [];
    for (const [first, last] of this.ranges) for (let uid = first; uid <= last; uid++) uids.push(uid);
    return uids;
  }

  /** Parts that each fit in `maxLength` characters, since servers limit the length of a command. */
  split(maxLength: number): UidSet[] {
    if (this.isSaved && this.ranges.length > 0) return [this];
    const parts: UidRange[][] = [];
    let room = 0;
    for (const range of this.ranges) {
      const length = formatRange(range).length + 1;
      if (length > room) {
        parts.push([]);
        room = maxLength + 1;
      }
      parts.at(-1)?.push(range);
      room -= length;
    }
    return parts.map((ranges) => new UidSet(ranges));
  }

  /** Parts of at most `count` UIDs, ascending. */
  chunks(count: number): UidSet[] {
    const parts: UidRange[][] = [];
    let room = 0;
    for (const [first, last] of this.ranges) {
      for (let start = first; start <= last; ) {
        if (room === 0) {
          parts.push([]);
          room = count;
        }
        const size = Math.min(room, last - start + 1);
        parts.at(-1)?.push([start, start + size - 1]);
        room -= size;
        start += size;
      }
    }
    return parts.map((ranges) => new UidSet(ranges));
  }

  /** An open range ends in `*`, as some servers refuse the largest UID. Filter the server's results with `has`. */
  toString(): string {
    return this.isSaved ? '$' : this.ranges.map(formatRange).join(',');
  }
}

function formatRange([first, last]: UidRange): string {
  return first === last ? `${first}` : `${first}:${last === MAX_UID ? '*' : last}`;
}

function parseRange(text: string): UidRange {
  const [, from, to = from] = /^\s*(\d+|\*)\s*(?:[:-]\s*(\d+|\*)\s*)?$/.exec(text) ?? [];
  const [a = Number.NaN, b = Number.NaN] = [from, to].map((end) => (end === '*' ? MAX_UID : Number(end)));
  const isUid = (uid: number) => uid >= 1 && uid <= MAX_UID;
  if (!isUid(a) || !isUid(b) || (from === '*' && to === '*')) {
    throw invalidRequest(`uids has ${JSON.stringify(text.slice(0, 40))}, which is neither a UID nor a range like 9:*.`);
  }
  return a <= b ? [a, b] : [b, a];
}
