import { inChunks } from '../../../common/lists.js';
import { DAY } from '../../../common/units.js';
import { existingUids } from '../../../imap/commands/search.js';
import { MAX_UID, UidSet } from '../../../imap/wire/uid-set.js';
import { type PinnedRef, readMailbox, requireMemory } from '../../open-mailbox.js';
import { BYTES_PER_UID } from '../../search/find.js';
import { fetchLinkRows, isUnreadable, type LinkRow } from './link-rows.js';
import {
  DIRECTORY,
  type Directory,
  describeSegment,
  keyFilterOf,
  mayHold,
  readKeyFilter,
  readRows,
  SEGMENT_SIZE,
  type Segment,
  writeKeyFilter,
  writeRows,
} from './segments.js';

/** What the server said when the mailbox was opened. */
export interface Opened {
  ref: PinnedRef;
  total: number;
  uidNext: number | null;
}

const MAX_HELD_SEGMENTS = 8;
const MAX_SEGMENTS_IN_SEARCH = 16;
const FILTERS_AT_ONCE = 16;
// So many new UIDs are fetched without asking first which of them exist.
const MAX_UNSEARCHED_UIDS = 500;
// Entries expire a week after they are written, and most segments never change.
const RENEWAL_AGE = 3 * DAY;
const BYTES_PER_ROW = 200;
const FILTER_BYTES_PER_ROW = 8;

/** The link rows of one mailbox, for one request. It holds a few segments at a time, and reads what the index lacks. */
export class MailboxLinks {
  readonly ref: PinnedRef;
  #segments: Segment[] = [];
  readonly #held = new Map<Segment, LinkRow[]>();
  readonly #filters = new Map<Segment, Buffer>();

  constructor(private readonly opened: Opened) {
    this.ref = opened.ref;
  }

  get workingBytes(): number {
    const { total } = this.opened;
    return Math.min(total, MAX_HELD_SEGMENTS * SEGMENT_SIZE) * BYTES_PER_ROW + total * FILTER_BYTES_PER_ROW;
  }

  /** Those that have messages, in UID order. */
  get segments(): Segment[] {
    return this.#segments.filter(({ count }) => count > 0);
  }

  get count(): number {
    return this.#segments.reduce((sum, { count }) => sum + count, 0);
  }

  /** The first UID that no segment covers. */
  get uidNext(): number {
    return (this.#segments.at(-1)?.last ?? 0) + 1;
  }

  /** Brings the index up to date. If the mailbox has not changed, that takes no command. */
  update(): Promise<void> {
    const { ref } = this;
    const { index } = ref.context.services;
    return index.exclusively(ref, DIRECTORY, async () => {
      const stored = await index.read<Directory>(ref, DIRECTORY);
      const directory = stored ?? { segments: [], renewedAt: Date.now() };
      const before = JSON.stringify(directory);
      this.#segments = directory.segments;
      try {
        for (const segment of this.segments.filter(({ hasUnreadable }) => hasUnreadable)) await this.#rebuild(segment);
        await this.#addNew();
        await this.#dropExpunged();
        if (Date.now() - directory.renewedAt > RENEWAL_AGE) {
          for (const segment of this.segments) await this.#save(segment, await this.rowsIn(segment));
          directory.renewedAt = Date.now();
        }
      } finally {
        // Also after a failure, so that the next request goes on from here.
        if (JSON.stringify(directory) !== before) await index.write(ref, DIRECTORY, directory);
      }
    });
  }

  async rowsIn(segment: Segment): Promise<LinkRow[]> {
    if (segment.count === 0) return [];
    const held = this.#held.get(segment);
    const { rows, isWhole } = held ? { rows: held, isWhole: true } : await readRows(this.ref, segment);
    return isWhole ? this.#hold(segment, rows) : this.#rebuild(segment);
  }

  /** The segments that may have one of these keys. */
  async segmentsWith(keys: number[]): Promise<Segment[]> {
    const [{ account, services }, found] = [this.ref.context, [] as Segment[]];
    for (const some of inChunks(this.segments, FILTERS_AT_ONCE)) {
      await this.#loadFilters(some.filter((segment) => !this.#filters.has(segment)));
      await services.cpu.runSteps(account.foldedId, () => {
        const segment = some.pop() as Segment;
        const filter = this.#filters.get(segment) as Buffer;
        if (keys.some((key) => mayHold(filter, key))) found.push(segment);
        return some.length > 0;
      });
    }
    return found;
  }

  async #loadFilters(segments: Segment[]): Promise<void> {
    const stored = await Promise.all(segments.map((segment) => readKeyFilter(this.ref, segment)));
    for (const [index, segment] of segments.entries()) {
      const filter = stored[index] ?? keyFilterOf(await this.rowsIn(segment));
      if (!stored[index]) await writeKeyFilter(this.ref, segment, filter);
      this.#filters.set(segment, filter);
    }
  }

  #hold(segment: Segment, rows: LinkRow[]): LinkRow[] {
    this.#held.delete(segment);
    this.#held.set(segment, rows);
    const [leastRecent] = this.#held.keys();
    if (leastRecent && this.#held.size > MAX_HELD_SEGMENTS) this.#held.delete(leastRecent);
    return rows;
  }

  async #save(segment: Segment, rows: LinkRow[], last = segment.last): Promise<LinkRow[]> {
    Object.assign(segment, { hasUnreadable: undefined }, describeSegment(segment.first, last, rows));
    const filter = keyFilterOf(rows);
    this.#filters.set(segment, filter);
    await Promise.all([writeRows(this.ref, segment, rows), writeKeyFilter(this.ref, segment, filter)]);
    return this.#hold(segment, rows);
  }

  #uidsBetween(first: number, last: number): Promise<number[]> {
    return readMailbox(this.ref, async (mailbox) => {
      requireMemory(
        mailbox,
        BYTES_PER_UID,
        Math.min(mailbox.total, last - first + 1, SEGMENT_SIZE * MAX_SEGMENTS_IN_SEARCH),
      );
      return mailbox.total === 0 ? [] : existingUids(mailbox.connection, UidSet.ofRanges([[first, last]]));
    });
  }

  /** Makes a segment agree with the server, and fetches only the messages that it lacks. */
  async #rebuild(segment: Segment, given?: number[]): Promise<LinkRow[]> {
    const missing = new Set(given ?? (await this.#uidsBetween(segment.first, segment.last)));
    const known = this.#held.get(segment) ?? (await readRows(this.ref, segment)).rows;
    const kept = known.filter((row) => !isUnreadable(row) && missing.delete(row[0]));
    const rows = kept.concat(await fetchLinkRows(this.ref, [...missing]));
    return this.#save(
      segment,
      rows.sort((a, b) => a[0] - b[0]),
    );
  }

  async #addNew(): Promise<void> {
    const { total, uidNext } = this.opened;
    if (uidNext === null) return this.#append(await this.#uidsBetween(this.uidNext, MAX_UID));
    // Each search is likely to find as many messages as it may, however scattered the UIDs are.
    const width = Math.ceil(((uidNext - this.uidNext) * SEGMENT_SIZE * MAX_SEGMENTS_IN_SEARCH) / Math.max(1, total));
    for (let first = this.uidNext; first < uidNext; first = this.uidNext) {
      const last = Math.min(uidNext - 1, first + Math.max(width, SEGMENT_SIZE));
      const isFew = total > 0 && last - first < MAX_UNSEARCHED_UIDS;
      await this.#append(
        isFew ? UidSet.ofRanges([[first, last]]).toArray() : await this.#uidsBetween(first, last),
        last,
      );
    }
  }

  /** `uids` has every message after the last segment, up to `end`. */
  async #append(uids: number[], end = uids.at(-1) ?? 0): Promise<void> {
    for (let start = 0; this.uidNext <= end; ) {
      const tail = this.#segments.at(-1);
      const segment = tail && tail.count < SEGMENT_SIZE ? tail : describeSegment(this.uidNext, 0, []);
      const known = await this.rowsIn(segment);
      // While a large mailbox is indexed, its finished segments would only enlarge the heap.
      if (segment !== tail && this.ref.keepsUids) this.#held.clear();
      const some = uids.slice(start, start + SEGMENT_SIZE - known.length);
      start += some.length;
      const added = await fetchLinkRows(this.ref, some);
      await this.#save(segment, known.concat(added), start < uids.length ? (uids[start] as number) - 1 : end);
      if (segment !== tail) this.#segments.push(segment);
    }
  }

  /** Most expunges are of recent mail, so it looks from the end, in growing steps, until the count is right. */
  async #dropExpunged(): Promise<void> {
    const unchecked = [...this.#segments];
    for (let step = 2; unchecked.length > 0 && this.count !== this.opened.total; step *= 4) {
      const some = unchecked.splice(-Math.min(step, MAX_SEGMENTS_IN_SEARCH));
      const uids = await this.#uidsBetween((some[0] as Segment).first, (some.at(-1) as Segment).last);
      for (const segment of some) {
        const own = uids.filter((uid) => uid >= segment.first && uid <= segment.last);
        if (own.length !== segment.count) await this.#rebuild(segment, own);
      }
    }
  }
}
