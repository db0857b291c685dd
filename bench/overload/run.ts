import { MiB } from '../../src/common/units.js';
import type { MailServer } from '../support/mail-server.js';
import type { Row, Table } from '../support/table.js';
import { BODY_TRIALS } from './bodies.js';
import { CONNECTION_TRIALS } from './connections.js';
import { LISTING_TRIALS } from './listings.js';
import { PROCESS_TRIALS } from './process.js';
import { type OverloadTrial, type SmallNode, startSmallNode } from './trial.js';

const MAX_RESIDENT = 700 * MiB;

const TRIALS: OverloadTrial[] = [...LISTING_TRIALS, ...BODY_TRIALS, ...CONNECTION_TRIALS, ...PROCESS_TRIALS];

export const isAlive = (node: SmallNode): Promise<boolean> =>
  node.send('', 'GET', '/healthz').then(({ status }) => status === 200);

/** Each trial has a process of its own, so that one which dies spoils no other. */
async function runTrial({ name, run }: OverloadTrial, server: MailServer): Promise<Row> {
  let node: SmallNode | undefined;
  try {
    const { result, isRight } = await run(server, async (flags, options) => {
      node = await startSmallNode(server, flags, options);
      return node;
    });
    // A trial that needs another kind of process starts and checks that itself.
    if (!node) return { cells: { trial: name, result, 'peak memory': '' }, meetsTarget: isRight };
    const peak = (await isAlive(node)) ? node.peakMemory() : undefined;
    const cells = { trial: name, result, 'peak memory': peak ? `${(peak / MiB).toFixed(0)} MiB` : 'dead' };
    return { cells, meetsTarget: isRight && peak !== undefined && peak < MAX_RESIDENT };
  } finally {
    await node?.stop();
  }
}

/** `TRIAL=words` runs only the trials whose name has them. */
export async function measureOverload(server: MailServer): Promise<Table> {
  const rows: Row[] = [];
  for (const trial of TRIALS.filter(({ name }) => name.includes(process.env.TRIAL ?? '')))
    rows.push(await runTrial(trial, server));
  return {
    title: 'Overload, with a heap of 512 MiB. Target: each request finishes or is refused by name, under 700 MiB.',
    rows,
  };
}
