import { GatewayError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { type MailContext, withOwnMemory } from '../context.js';
import type { Batches } from '../listing/batches.js';
import { memoryForBody } from '../listing/fetch-bodies.js';
import { type Detail, type Projection, partsOf } from '../listing/summaries.js';
import type { MailboxFailure } from './failures.js';
import { MergedPage } from './merged-page.js';
import type { Ranked, Source } from './ranking.js';
import { readEach } from './read-each.js';

interface Summaries<Item> {
  batches: Batches<Item>;
  failed: MailboxFailure[];
}

const BYTES_PER_RANK = 200;
const MAX_SLICE_MEMORY = 16 * MiB;

async function readTogether<Item>(
  context: MailContext,
  page: Ranked[],
  detail: Detail,
  project: Projection<Item>,
): Promise<Summaries<Item>> {
  const merged = new MergedPage(page, detail, (message) => project(message));
  const read = (source: Source) => merged.readPart(source, source.ref);
  // Only a request's first reservation waits, and it must not do that while the pipeline holds a connection.
  await context.memory.reserve(page.length * BYTES_PER_RANK);
  const { results, failed } = await readEach(context, merged.sources, {
    read: (_, source) => read(source),
    readAlone: read,
  });
  return { batches: merged.merge(results), failed };
}

/** Reads all of `page` at once, in a memory scope that ends with it. */
function readInOwnScope<Item>(given: MailContext, page: Ranked[], detail: Detail, project: Projection<Item>) {
  return withOwnMemory(given, async (context) => {
    const sources = new Map(page.map(({ source }) => [source, { ...source, ref: { ...source.ref, context } }]));
    const own = page.map((each) => ({ ...each, source: sources.get(each.source) as Source }));
    const { batches, failed } = await readTogether(context, own, detail, project);
    const items: Item[] = [];
    for await (const batch of batches) items.push(...batch);
    return { items, failed };
  });
}

/** Bodies may be of any size, so their sizes are asked first, and the page is read in slices that wait for memory. */
async function readWithBodies<Item>(
  context: MailContext,
  page: Ranked[],
  detail: Detail,
  project: Projection<Item>,
): Promise<Summaries<Item>> {
  const { limits, memory } = context;
  const sizes = await readInOwnScope(context, page, 'structure', (message): [string, number] => [
    `${message.summary.uid} ${message.ref.name}`,
    memoryForBody(message, limits),
  ]);
  if (sizes.failed.length > 0) return { batches: [], failed: sizes.failed };
  const [costs, room] = [new Map(sizes.items), Math.min(MAX_SLICE_MEMORY, limits.maxAccountMemory / 4)];
  const slices: { messages: Ranked[]; bytes: number }[] = [];
  for (const message of page) {
    const [bytes, last] = [costs.get(`${message.uid} ${message.source.ref.name}`) ?? 0, slices.at(-1)];
    if (last && last.bytes + bytes <= room) {
      last.messages.push(message);
      last.bytes += bytes;
    } else slices.push({ messages: [message], bytes });
  }
  if (slices.length <= 1) {
    const reservation = await memory.reserve(slices[0]?.bytes ?? 0);
    const { items, failed } = await readInOwnScope(context, page, detail, project);
    if (failed.length > 0) reservation.release();
    return { batches: [items], failed };
  }
  async function* stream(): AsyncGenerator<Item[]> {
    for (const { messages, bytes } of slices) {
      const reservation = await memory.reserve(bytes);
      const { items, failed } = await readInOwnScope(context, messages, detail, project);
      // The list of failures has been sent by now.
      if (failed[0]) throw new GatewayError(failed[0].code, failed[0].detail);
      yield items;
      reservation.release();
    }
  }
  return { batches: stream(), failed: [] };
}

/** In the order of `page`, without the messages that have been expunged since they were ranked. */
export function readSummaries<Item>(
  context: MailContext,
  page: Ranked[],
  detail: Detail,
  project: Projection<Item>,
): Promise<Summaries<Item>> {
  return (partsOf(detail).bodies ? readWithBodies : readTogether)(context, page, detail, project);
}
