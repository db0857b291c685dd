// Drives every binding of two nodes at once, for MINUTES (20) after a warm-up, with choices made from SEED (1).
import { KiB, MINUTE, MiB, SECOND } from '../../src/common/units.js';
import { formatTable, type Table } from '../support/table.js';
import { audit } from './audit.js';
import { createFaultyUser, driveFaults, faultsTable } from './faults/drive.js';
import { auditPile } from './faults/moves.js';
import { findingsTable, reportThrown } from './findings.js';
import { writeLetter } from './letter.js';
import type { Reading } from './probe.js';
import { growthTable, reachQuietPoint } from './quiet-point.js';
import { Random } from './random.js';
import { type Site, withSite } from './site.js';
import { drive } from './traffic.js';
import { User } from './user.js';
import { Visit } from './visit.js';

const USERS = 4;
// The first is more than the sockets on its way can hold, so that a slow reader stalls the gateway.
const SAMPLE_SIZES = [6 * MiB, 300 * KiB, 70 * KiB, 9 * KiB, KiB];
const SHORTEST_WARM_UP = 20 * SECOND;

const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);
const cpuTimeOf = (readings: Reading[]) => sum(readings.map(({ cpuMilliseconds }) => cpuMilliseconds));

async function createUser(site: Site, number: number, seed: string): Promise<User> {
  const user = new User(number);
  const visit = new Visit(site, user, new Random(`${seed} ${user.address}`));
  await visit.logIn();
  await visit.expect(201, 'POST', '/mail/', { json: { name: 'Sent' } });
  for (const size of SAMPLE_SIZES) user.samples.push(await visit.append(writeLetter(user, visit.random, size)));
  await visit.logOut();
  return user;
}

async function soak(site: Site, duration: number, seed: string): Promise<Table[]> {
  const users: User[] = [];
  for (let number = 1; number <= USERS; number++) users.push(await createUser(site, number, seed));
  const faultyUser = await createFaultyUser(site, USERS + 1);

  async function runPhase(name: string, milliseconds: number) {
    const [counts, tally] = await Promise.all([
      drive(site, users, `${seed} ${name}`, milliseconds),
      driveFaults(site, faultyUser, `${seed} ${name}`, milliseconds),
    ]);
    const readings = await reachQuietPoint(site, [...users, faultyUser]);
    await audit(site, [...users, faultyUser]);
    await auditPile(site, faultyUser, `after the ${name}`);
    return { counts: [...counts.values()], tally, readings };
  }
  const before = (await runPhase('warm-up', Math.max(SHORTEST_WARM_UP, duration / 10))).readings;
  const { counts, tally, readings: after } = await runPhase('soak', duration);

  const load = (cpuTimeOf(after) - cpuTimeOf(before)) / duration;
  const title =
    `${duration / MINUTE} min, seed ${seed}: ${sum(counts)} actions of ${counts.length} kinds, ` +
    `at least ${Math.min(...counts)} of each. The nodes took ${load.toFixed(2)} of a core.`;
  return [findingsTable(title), faultsTable(tally), growthTable(before, after)];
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
