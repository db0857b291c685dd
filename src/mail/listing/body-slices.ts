import { setImmediate } from 'node:timers/promises';
import type { Reservation } from '../../accounts/memory-budget.js';
import { MiB } from '../../common/units.js';
import { type Body, renderBody } from '../content/body.js';
import { type FetchedBody, unpackBody } from '../content/containers/unpack.js';
import type { PinnedRef } from '../open-mailbox.js';
import { fetchBodies, mayBeUnreadableBody, memoryForBody, repairStructures } from './fetch-bodies.js';
import type { ListedMessage, Projection, WantedBodies } from './summaries.js';

/** Items whose memory is reserved until `release`, or else until the request ends. */
export interface Batch<Item> {
  items: Item[];
  release(): void;
}

export interface BatchSource<Item> {
  readonly hasMore: boolean;
  next(): Promise<Batch<Item>>;
}

const MAX_SLICE_MEMORY = 32 * MiB;

/** The first of `costs` that fit in `room` together. The very first always does. */
function fitting(costs: number[], room: number): { count: number; bytes: number } {
  let [count, bytes] = [0, 0];
  for (const cost of costs) {
    if (count > 0 && bytes + cost > room) break;
    count++;
    bytes += cost;
  }
  return { count, bytes };
}

/** Adds bodies to summaries, in slices that are bounded in memory. Release each slice before asking for the next. */
export class BodySlices<Item> implements BatchSource<Item> {
  #waiting: ListedMessage[] = [];
  /** How many of the waiting messages have had their structure repaired. */
  #repaired = 0;
  readonly #unreadable = new Set<number>();

  constructor(
    private readonly ref: PinnedRef,
    private readonly summaries: BatchSource<ListedMessage>,
    private readonly wanted: WantedBodies,
    private readonly project: Projection<Item>,
  ) {}

  get hasMore(): boolean {
    return this.#waiting.length > 0 || this.summaries.hasMore;
  }

  async next(): Promise<Batch<Item>> {
    if (this.#waiting.length === 0) {
      const { items, release } = await this.summaries.next();
      // A request that holds memory cannot wait for more, and the bodies need far more than their summaries.
      release();
      this.#waiting = items;
      this.#unreadable.clear();
    }
    const { slice, reservation } = await this.#takeSlice();
    const readable = slice.filter(({ summary }) => !this.#unreadable.has(summary.uid));
    const fetched = await fetchBodies(this.ref, readable);
    const items: Item[] = [];
    for (const message of slice) {
      const body = await this.#render(message, fetched.get(message.summary.uid));
      fetched.delete(message.summary.uid);
      items.push(this.project({ ...message, body }));
    }
    return { items, release: reservation.release };
  }

  async #takeSlice(): Promise<{ slice: ListedMessage[]; reservation: Reservation }> {
    const { memory, limits } = this.ref.context;
    const costsOf = (messages: ListedMessage[]) => messages.map((message) => memoryForBody(message, limits));
    for (;;) {
      const costs = costsOf(this.#waiting);
      const wanted = fitting(costs, Math.min(MAX_SLICE_MEMORY, limits.maxAccountMemory / 2));
      const { reservation, bytes } = await memory.reserveUpTo(wanted.bytes, costs[0] ?? 0);
      const chosen = this.#waiting.slice(0, fitting(costs, bytes).count);
      for (const uid of await repairStructures(this.ref, chosen.slice(this.#repaired))) this.#unreadable.add(uid);
      this.#repaired = Math.max(this.#repaired, chosen.length);
      // A repair can turn an attachment into text, which needs more memory.
      const needed = fitting(costsOf(chosen), bytes);
      if (needed.bytes <= bytes) {
        this.#repaired -= needed.count;
        return { slice: this.#waiting.splice(0, needed.count), reservation };
      }
      reservation.release();
    }
  }

  /** Undefined if the body cannot be read. */
  async #render({ summary: { uid }, structure }: ListedMessage, fetched?: FetchedBody): Promise<Body | undefined> {
    if (!structure || !fetched) return undefined;
    const { ref, wanted } = this;
    // Small HTML is sanitised on the main thread, so other requests get a turn between messages.
    await setImmediate();
    ref.context.signal?.throwIfCancelled();
    try {
      const { layout, body } = await unpackBody(ref, uid, structure, fetched);
      const urlOfPart = (pinned: PinnedRef, part: string) => wanted.urlOfPart(pinned, uid, part);
      return await renderBody(ref, layout, body, { urlOfPart, allowsRemoteImages: false, only: wanted.only });
    } catch (error) {
      if (mayBeUnreadableBody(error)) return undefined;
      throw error;
    }
  }
}
