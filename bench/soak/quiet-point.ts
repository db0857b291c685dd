import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../src/common/units.js';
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
export async function reachQuietPoint(site: Site, users: User[], name: string): Promise<Reading[]> {
  agent.destroy();
  await sleep(TIME_FOR_WATCHERS);
  // Connections that Basic opened would rest for half an hour. The logout of an account's last session closes them.
  for (const user of users) {
    const visit = new Visit(site, user, new Random(user.address));
    for (const { url } of site.nodes) {
      // Each spelling of a name has a pool of its own.
      for (const spelling of [user.address, user.address.toUpperCase()]) {
        await visit.logIn(url, spelling);
        await visit.logOut();
      }
    }
  }
  agent.destroy();
  await sleep(TIME_TO_CLOSE);
  // Of the second node only, since a snapshot itself adds to the heap.
  const { SOAK_SNAPSHOTS } = process.env;
  if (SOAK_SNAPSHOTS) await site.nodes[1].read(join(SOAK_SNAPSHOTS, `${name}.heapsnapshot`));
  return Promise.all(site.nodes.map(readAtRest));
}
