// Drives every binding of two nodes at once, for MINUTES (20) after a warm-up, with choices made from SEED (1).
import { KiB, MINUTE, MiB, SECOND } from '../../src/common/units.js';
import { formatTable, type Table } from '../support/table.js';
import { audit } from './audit.js';
import { createFaultyUser, driveFaults, emptyTally, faultsTable } from './faults/drive.js';
import { auditPile } from './faults/moves.js';
import { findingsTable, reportThrown } from './findings.js';
import { growthTable, heapTable, inMiB, type QuietPoint } from './growth.js';
import { writeLetter } from './letter.js';
import type { Reading } from './probe.js';
import { reachQuietPoint } from './quiet-point.js';
import { Random } from './random.js';
import { type Site, withSite } from './site.js';
import { DEVICES_OF_A_USER, drive, runEveryAction } from './traffic.js';
import { User } from './user.js';
import { Visit } from './visit.js';

const USERS = 4;
// The first is more than the sockets on its way can hold, so that a slow reader stalls the gateway.
const SAMPLE_SIZES = [6 * MiB, 300 * KiB, 70 * KiB, 9 * KiB, KiB];
const SHORTEST_WARM_UP = 20 * SECOND;
const MAX_PERIOD = 4 * MINUTE;

const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);
const cpuTimeOf = (readings: Reading[]) => sum(readings.map(({ cpuMilliseconds }) => cpuMilliseconds));

async function createUser(site: Site, number: number, seed: string): Promise<User> {
  const user = new User(number);
  const visit = new Visit(site, user, new Random(`${seed} ${user.address}`));
  await visit.logIn();
  for (const name of ['Sent', 'Drafts']) await visit.expect(201, 'POST', '/mail/', { json: { name } });
  for (const size of SAMPLE_SIZES) user.samples.push(await visit.append(writeLetter(user, visit.random, size)));
  await visit.logOut();
  for (let device = 1; device <= DEVICES_OF_A_USER; device++) user.spareAccounts.push(new User(10 * number + device));
  return user;
}

async function soak(site: Site, duration: number, seed: string): Promise<Table[]> {
  const users: User[] = [];
  for (let number = 1; number <= USERS; number++) users.push(await createUser(site, number, seed));
  const faultyUser = await createFaultyUser(site, USERS + 1);
  const everyone = [...users, ...users.flatMap(({ spareAccounts }) => spareAccounts), faultyUser];
  const points: QuietPoint[] = [];

  async function endPhase(name: string): Promise<Reading[]> {
    const readings = await reachQuietPoint(site, everyone, name);
    points.push({ name, readings });
    console.error(`Heaps after ${name}: ${readings.map(({ heap }) => inMiB(heap)).join(', ')}`);
    await audit(site, everyone);
    await auditPile(site, faultyUser, `after ${name}`);
    return readings;
  }

  async function runTraffic(
    name: string,
    milliseconds: number,
    counts = new Map<string, number>(),
    tally = emptyTally(),
  ) {
    await Promise.all([
      drive(site, users, `${seed} ${name}`, milliseconds, counts),
      driveFaults(site, faultyUser, `${seed} ${name}`, milliseconds, tally),
    ]);
    return endPhase(name);
  }

  await runTraffic('warm-up traffic', Math.max(SHORTEST_WARM_UP, duration / 10));
  // Packages load, and V8 compiles functions, at their first use. Random traffic reaches some only much later.
  await runEveryAction(site, users, `${seed} every action`);
  const before = await endPhase('warm-up of every action');

  const [actions, tally] = [new Map<string, number>(), emptyTally()];
  const periods = Math.ceil(duration / MAX_PERIOD);
  let after = before;
  for (let period = 1; period <= periods; period++) {
    after = await runTraffic(`period ${period}`, duration / periods, actions, tally);
  }

  const counts = [...actions.values()];
  const load = (cpuTimeOf(after) - cpuTimeOf(before)) / duration;
  const title =
    `${duration / MINUTE} min, seed ${seed}: ${sum(counts)} actions of ${counts.length} kinds, ` +
    `at least ${Math.min(...counts)} of each. The nodes took ${load.toFixed(2)} of a core.`;
  return [findingsTable(title), faultsTable(tally), heapTable(points), growthTable(before, after)];
}

const [minutes = '20', seed = '1'] = process.argv.slice(2);
if (!(Number(minutes) > 0 && Number.isFinite(Number(minutes)))) {
  console.error('The arguments are [MINUTES [SEED]].');
  process.exit(2);
}

// A crash would leave the servers running.
process.on('uncaughtException', (thrown) => reportThrown('outside any action', thrown));
try {
  const tables = await withSite((site) => soak(site, Number(minutes) * MINUTE, seed));
  console.log(tables.map(formatTable).join('\n\n'));
  process.exitCode = tables.every(({ rows }) => rows.every(({ meetsTarget }) => meetsTarget)) ? 0 : 1;
} catch (thrown) {
  console.error(thrown);
  process.exitCode = 1;
}
// An action that timed out may still hold a timer or a socket.
process.exit();
