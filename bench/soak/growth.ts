import { KiB, MiB } from '../../src/common/units.js';
import type { Row, Table } from '../support/table.js';
import type { Reading } from './probe.js';

// V8 goes on gathering bytecode and type feedback long after the warm-up.
const MAX_HEAP_GROWTH = 2 * MiB;
const MAX_BUFFER_GROWTH = 256 * KiB;

export interface QuietPoint {
  /** The phase that it follows. */
  name: string;
  /** Of each node. */
  readings: Reading[];
}

export const inMiB = (bytes: number) => `${(bytes / MiB).toFixed(2)} MiB`;

function rowsOf(node: string, before: Reading, after: Reading): Row[] {
  const row = (what: string, measure: (reading: Reading) => number, allowed = 0, show = (n: number) => `${n}`) => ({
    cells: { node, what, before: show(measure(before)), after: show(measure(after)), 'may grow': show(allowed) },
    meetsTarget: measure(after) - measure(before) <= allowed,
  });
  if (after.timers.length > before.timers.length) {
    console.error(`Delays of node ${node}'s timers: ${before.timers} before, and ${[...new Set(after.timers)]} after`);
  }
  return [
    row('heap', ({ heap }) => heap, MAX_HEAP_GROWTH, inMiB),
    row('buffers', ({ buffers }) => buffers, MAX_BUFFER_GROWTH, inMiB),
    row('sockets', ({ sockets }) => sockets),
    row('files', ({ files }) => files),
    row('timers', ({ timers }) => timers.length),
  ];
}

export function growthTable(before: Reading[], after: Reading[]): Table {
  const rows = before.flatMap((reading, index) => rowsOf(`${index + 1}`, reading, after[index]));
  return { title: 'At rest, after the warm-up and at the end', rows };
}

/** A leak adds about as much in each period. Steps that shrink are a heap that levels off. */
export function heapTable(points: QuietPoint[]): Table {
  const rows = points.map(({ name, readings }, index) => {
    const cells: Row['cells'] = { after: name };
    for (const [node, { heap }] of readings.entries()) {
      const growthSince = (point: QuietPoint) => (index === 0 ? '' : inMiB(heap - point.readings[node].heap));
      cells[`node ${node + 1}`] = inMiB(heap);
      cells[`step ${node + 1}`] = growthSince(points[index - 1]);
      cells[`sum ${node + 1}`] = growthSince(points[0]);
    }
    return { cells };
  });
  return { title: 'The heap at each quiet point, with its growth since the one before and since the first', rows };
}
