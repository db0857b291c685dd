import { setImmediate } from 'node:timers/promises';
import { MiB } from '../../common/units.js';
import { type MailboxRef, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { type Choice, findUids } from '../search/find.js';
import { BatchMeter, BatchTooLarge } from './batch-meter.js';
import { type Batch, type BatchSource, BodySlices } from './body-slices.js';
import { readBatch, type Wanted } from './fetch-summaries.js';
import { type Detail, type ListedMessage, type Projection, partsOf } from './summaries.js';

/** An array if all batches have been fetched already. */
export type Batches<Item> = Item[][] | AsyncIterable<Item[]>;

const MAX_BATCH_COUNT = 1000;
// These summaries are held, parsed, until their bodies have been read.
const MAX_COUNT_WITH_BODIES = 100;
const MAX_WHOLE_BYTES = 8 * MiB;

/** Reads messages in batches that are bounded in count and in bytes. Each takes a connection only while it is fetched. */
class BatchReader<Item> implements BatchSource<Item> {
  #position = 0;

  constructor(
    private readonly ref: PinnedRef,
    private readonly uids: number[],
    private readonly wanted: Wanted<Item>,
    private previous?: BatchMeter,
  ) {}

  get hasMore(): boolean {
    return this.#position < this.uids.length;
  }

  async next(): Promise<Batch<Item> & { bytes: number }> {
    const maxCount = partsOf(this.wanted.detail).bodies ? MAX_COUNT_WITH_BODIES : MAX_BATCH_COUNT;
    for (;;) {
      const left = Math.min(maxCount, this.uids.length - this.#position);
      const meter = await BatchMeter.reserve(this.ref.context.memory, left, this.previous);
      const uids = this.uids.slice(this.#position, this.#position + Math.min(maxCount, meter.count));
      this.previous = meter;
      try {
        const items = await readBatch(this.ref, uids, this.wanted, meter);
        this.#position += uids.length;
        return { items, bytes: meter.bytes, release: () => meter.release() };
      } catch (error) {
        meter.release();
        if (!(error instanceof BatchTooLarge)) throw error;
      }
    }
  }
}

async function* streamFrom<Item>(reader: BatchReader<Item>, first: Batch<Item>): AsyncGenerator<Item[]> {
  let batch = first;
  while (reader.hasMore) {
    // The server works on the next batch while this one is sent. A failure is thrown by the `await` below.
    const next = reader.next();
    next.catch(() => {});
    yield await setImmediate(batch.items);
    batch.release();
    batch = await next;
  }
  yield batch.items;
}

/** Unlike `streamFrom`, it holds one slice at a time, so that each can wait for its memory. */
async function* streamSlices<Item>(slices: BatchSource<Item>, slice: Batch<Item>): AsyncGenerator<Item[]> {
  while (slices.hasMore) {
    yield slice.items.splice(0);
    slice.release();
    slice = await slices.next();
  }
  yield slice.items;
}

/**
 * In the order of `uids`. The first batch is fetched before this returns, so most failures come before anything is sent.
 * `previous` is the meter of an attempt that found these messages too large.
 */
export async function inBatches<Item>(
  ref: PinnedRef,
  uids: number[],
  detail: Detail,
  project: Projection<Item>,
  previous?: BatchMeter,
): Promise<Batches<Item>> {
  if (uids.length === 0) return [[]];
  const { bodies } = partsOf(detail);
  if (bodies) {
    const summaries = new BatchReader<ListedMessage>(ref, uids, { detail, project: (message) => message }, previous);
    const slices = new BodySlices(ref, summaries, bodies, project);
    const first = await slices.next();
    return slices.hasMore ? streamSlices(slices, first) : [first.items];
  }
  const reader = new BatchReader(ref, uids, { detail, project }, previous);
  const first = await reader.next();
  return reader.hasMore ? streamFrom(reader, first) : [first.items];
}

/** For a caller that needs all envelopes at once. Undefined if they are too large for that. */
export async function readAll<Item>(
  ref: PinnedRef,
  uids: number[],
  project: Projection<Item>,
): Promise<Item[] | undefined> {
  const [reader, all] = [new BatchReader(ref, uids, { detail: 'envelope', project }), [] as Item[]];
  for (let bytes = 0; reader.hasMore; ) {
    if (bytes > MAX_WHOLE_BYTES) return undefined;
    const batch = await reader.next();
    batch.release();
    all.push(...batch.items);
    bytes += batch.bytes;
  }
  return all;
}

/** For a caller that keeps little of each message. No memory stays reserved afterwards. */
export async function visitAll(ref: PinnedRef, uids: number[], detail: Detail, visit: Projection<void>): Promise<void> {
  const reader = new BatchReader(ref, uids, { detail, project: visit });
  while (reader.hasMore) (await reader.next()).release();
}

/** In UID order. */
export async function streamSummaries<Item>(
  given: MailboxRef,
  choice: Choice,
  detail: Detail,
  project: Projection<Item>,
): Promise<{ ref: PinnedRef; batches: Batches<Item> }> {
  const { ref, uids } = await readMailbox(given, async (open) => ({
    ref: open.ref,
    uids: await findUids(open, choice),
  }));
  return { ref, batches: await inBatches(ref, uids, detail, project) };
}
