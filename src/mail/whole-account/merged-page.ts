import { groupBy } from '../../common/lists.js';
import { type Batches, inBatches } from '../listing/batches.js';
import type { Detail, ListedMessage } from '../listing/summaries.js';
import type { PinnedRef } from '../open-mailbox.js';

/** An item, and its index in the page. */
export type Placed<Item> = [place: number, item: Item];

/** A page whose messages are in several mailboxes. Each mailbox's part is read by itself, and then they are merged. */
export class MergedPage<Source, Item> {
  readonly #bySource: Map<Source, [place: number, { uid: number }][]>;

  constructor(
    private readonly page: { source: Source; uid: number }[],
    private readonly detail: Detail,
    private readonly project: (message: ListedMessage, place: number) => Item,
  ) {
    this.#bySource = groupBy(page.entries(), ([, { source }]) => source);
  }

  get sources(): Source[] {
    return [...this.#bySource.keys()];
  }

  readPart(source: Source, ref: PinnedRef): Promise<Batches<Placed<Item>>> {
    const places = new Map(this.#bySource.get(source)?.map(([place, { uid }]) => [uid, place]));
    return inBatches(ref, [...places.keys()], this.detail, (message) => {
      const place = places.get(message.summary.uid) as number;
      return [place, this.project(message, place)];
    });
  }

  /** In the order of the page, without the messages that have been expunged. It is streamed if any part is. */
  merge(parts: Map<Source, Batches<Placed<Item>>>): Batches<Item> {
    const all = [...parts.values()];
    if (!all.every((batches) => Array.isArray(batches))) return this.#stream(parts);
    const placed = all.flatMap((batches) => batches.flat()).sort((a, b) => a[0] - b[0]);
    return [placed.map(([, item]) => item)];
  }

  /** A part's next batch is asked for only when the page has used up the last. */
  async *#stream(parts: Map<Source, Batches<Placed<Item>>>): AsyncGenerator<Item[]> {
    const queues = new Map(
      [...parts].map(([source, batches]) => {
        const rest = Array.isArray(batches) ? batches.values() : batches[Symbol.asyncIterator]();
        return [source, { rest, held: [] as Placed<Item>[], isDone: false }];
      }),
    );
    const ready: Item[] = [];
    for (const [place, { source }] of this.page.entries()) {
      const queue = queues.get(source);
      while (queue && !queue.isDone && queue.held.length === 0) {
        if (ready.length > 0) yield ready.splice(0);
        const { done = false, value = [] } = await queue.rest.next();
        [queue.isDone, queue.held] = [done, value];
      }
      // Otherwise the message has just been expunged.
      if (queue?.held[0]?.[0] === place) ready.push((queue.held.shift() as Placed<Item>)[1]);
    }
    yield ready;
  }
}
