import { setTimeout as sleep } from 'node:timers/promises';
import type { Table } from '../../support/table.js';
import { Random } from '../random.js';
import { FAULTY_DOMAIN, type Site } from '../site.js';
import { attempt } from '../traffic.js';
import { User } from '../user.js';
import { Visit } from '../visit.js';
import { FAULTS_OF_ANY_WRITE, FAULTS_OF_SENDING, NO_FAULT } from './faults.js';
import { createPile, move } from './moves.js';
import { append, copy, type FaultyWrite, send } from './writes.js';

const WRITES: Record<string, FaultyWrite> = {
  append,
  copy,
  send,
  move: move({ hasKey: true }),
  'move in two letter cases': move({ hasKey: true, inOtherCase: true }),
  'move without a key': move({ hasKey: false }),
  'move without a key, in two letter cases': move({ hasKey: false, inOtherCase: true }),
};

const PAIRS = Object.keys(WRITES).flatMap((write) =>
  Object.entries({ ...FAULTS_OF_ANY_WRITE, ...(write === 'send' && FAULTS_OF_SENDING) }).map(([name, fault]) => ({
    write,
    name,
    fault,
  })),
);

// Lets the gateway notice the last fault, so that a write without one must succeed.
const PAUSE = 200;

export type Tally = Map<string, { writes: number; struck: number; unknown: number }>;

export const emptyTally = (): Tally => new Map(PAIRS.map(({ name }) => [name, { writes: 0, struck: 0, unknown: 0 }]));

/** The faults strike this user alone, so every answer to the others must still be a success. */
export async function createFaultyUser(site: Site, number: number): Promise<User> {
  const user = new User(number, FAULTY_DOMAIN);
  const visit = new Visit(site, user, new Random(user.address));
  await visit.logIn();
  for (const name of Object.keys(user.filed)) await visit.expect(201, 'POST', '/mail/', { json: { name } });
  await visit.logOut();
  await createPile(site, user);
  return user;
}

/** Runs each write under each fault, one pair at a time, for `duration`. */
export async function driveFaults(site: Site, user: User, seed: string, duration: number, tally: Tally): Promise<void> {
  const visit = new Visit(site, user, new Random(`${seed} ${user.address}`));
  const deck: typeof PAIRS = [];
  await visit.logIn();
  for (const end = Date.now() + duration; Date.now() < end; await sleep(PAUSE)) {
    if (deck.length === 0) deck.push(...PAIRS);
    const [{ write, name, fault }] = deck.splice(visit.random.below(deck.length), 1);
    const title = `${write} (fault: ${name})`;
    async function run(): Promise<void> {
      const { results, wasStruck } = await WRITES[write](visit, fault, title);
      const counts = tally.get(name);
      if (!counts) return;
      counts.writes++;
      if (wasStruck) counts.struck++;
      if (results.length === 0) counts.unknown++;
    }
    await attempt(title, run, visit);
  }
  await visit.logOut();
}

/** A fault that never struck has proved nothing. */
export function faultsTable(tally: Tally): Table {
  const rows = [...tally].map(([fault, { writes, struck, unknown }]) => ({
    cells: { fault, writes: `${writes}`, struck: `${struck}`, 'left unknown': `${unknown}` },
    meetsTarget: (fault === NO_FAULT ? writes : struck) > 0,
  }));
  return { title: 'Writes sent to both nodes at once, and then retried', rows };
}
