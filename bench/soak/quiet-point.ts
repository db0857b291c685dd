import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, SECOND } from '../../src/common/units.js';
import type { Row, Table } from '../support/table.js';
import { agent } from './http.js';
import type { NodeProcess } from './node-process.js';
import type { Reading } from './probe.js';
import { Random } from './random.js';
import type { Site } from './site.js';
import type { User } from './user.js';
import { Visit } from './visit.js';

// An account's watcher stays for 30 s after its last listener, and may open connections meanwhile.
const TIME_FOR_WATCHERS = 32 * SECOND;
const TIME_TO_CLOSE = 4 * SECOND;
// V8 goes on gathering bytecode and type feedback long after the warm-up.
const MOST_HEAP_GROWTH = 2 * MiB;
const MOST_BUFFER_GROWTH = 256 * KiB;

/** The least of several, since a lease's renewal has a timer for a moment, and buffers are freed after a collection. */
async function readAtRest(node: NodeProcess): Promise<Reading> {
  let least = await node.read();
  for (let round = 0; round < 2; round++) {
    await sleep(300);
    const reading = await node.read();
    least = { ...reading, timers: reading.timers.length < least.timers.length ? reading.timers : least.timers };
  }
  return least;
}

/** Call when no action runs. Gives a reading of each node, once all that lingers by design has gone. */
export async function reachQuietPoint(site: Site, users: User[]): Promise<Reading[]> {
  agent.destroy();
  await sleep(TIME_FOR_WATCHERS);
  // Connections that Basic opened would rest for half an hour. The logout of an account's last session closes them.
  for (const user of users) {
    const visit = new Visit(site, user, new Random(user.address));
    for (const { url } of site.nodes) {
      // Each spelling of a name has a pool of its own.
      for (const name of [user.address, user.address.toUpperCase()]) {
        await visit.logIn(url, name);
        await visit.logOut();
      }
    }
  }
  agent.destroy();
  await sleep(TIME_TO_CLOSE);
  return Promise.all(site.nodes.map(readAtRest));
}

function rowsOf(node: string, before: Reading, after: Reading): Row[] {
  const row = (what: string, measure: (reading: Reading) => number, allowed = 0, show = (n: number) => `${n}`) => ({
    cells: { node, what, before: show(measure(before)), after: show(measure(after)), 'may grow': show(allowed) },
    meetsTarget: measure(after) - measure(before) <= allowed,
  });
  const inMiB = (bytes: number) => `${(bytes / MiB).toFixed(2)} MiB`;
  if (after.timers.length > before.timers.length) {
    console.error(`Delays of node ${node}'s timers: ${before.timers} before, and ${[...new Set(after.timers)]} after`);
  }
  return [
    row('heap', ({ heap }) => heap, MOST_HEAP_GROWTH, inMiB),
    row('buffers', ({ buffers }) => buffers, MOST_BUFFER_GROWTH, inMiB),
    row('sockets', ({ sockets }) => sockets),
    row('files', ({ files }) => files),
    row('timers', ({ timers }) => timers.length),
  ];
}

export function growthTable(before: Reading[], after: Reading[]): Table {
  const rows = before.flatMap((reading, index) => rowsOf(`${index + 1}`, reading, after[index]));
  return { title: 'At rest, after the warm-up and at the end', rows };
}
