import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';
import { MiB, SECOND } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { accepts, freePort, tempDirectory } from '../../test/support/processes.js';
import { COMMAND, residentMemoryOf, type Served } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { restClient } from '../support/rest-client.js';
import { quantile, type Row, type Table } from '../support/table.js';
import { accountOf } from './listings.js';
import { tokensFor } from './load.js';

const RUNS = 5;
const PAGE = 50;
const POLL_MS = 5;
const SETTLE_MS = 300;
const START_TIMEOUT = 20 * SECOND;

interface Program {
  argsFor(port: number): string[];
  /** Gives the Bearer token. */
  logIn(served: Served): Promise<string>;
}

type Sample = Record<'listening' | 'atRest' | 'afterPage', number>;

const pathOf = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** As plain JavaScript without the tests' helpers, since loading those or tsx would count against the peer. */
async function buildPeer(directory: string): Promise<string> {
  const onlyPassword: Plugin = {
    name: 'only-password',
    setup: ({ onLoad }) =>
      onLoad({ filter: /dovecot\.ts$/ }, () => ({ contents: `export const PASSWORD = ${JSON.stringify(PASSWORD)};` })),
  };
  const outfile = join(directory, 'peer.mjs');
  symlinkSync(pathOf('../../node_modules'), join(directory, 'node_modules'));
  await build({
    entryPoints: [pathOf('../peers/imapflow-server.ts')],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    plugins: [onlyPassword],
  });
  return outfile;
}

async function runOnce({ argsFor, logIn }: Program): Promise<Sample> {
  const port = await freePort();
  const start = performance.now();
  const child = spawn(process.execPath, argsFor(port), { stdio: 'ignore' });
  const ended = once(child, 'exit');
  try {
    while (!(await accepts(port))) {
      assert(child.exitCode === null && performance.now() - start < START_TIMEOUT, 'The program did not start.');
      await sleep(POLL_MS);
    }
    const listening = performance.now() - start;
    const served = { url: `http://127.0.0.1:${port}`, residentMemory: () => residentMemoryOf(child.pid) };
    const settledMemory = () => sleep(SETTLE_MS).then(() => served.residentMemory().now / MiB);
    const atRest = await settledMemory();
    const authorization = `Bearer ${await logIn(served)}`;
    const { messages } = await restClient(served).json('GET', `/mail/INBOX/?limit=${PAGE}`, [], { authorization });
    assert.equal(messages.length, PAGE);
    return { listening, atRest, afterPage: await settledMemory() };
  } finally {
    child.kill('SIGKILL');
    await ended;
  }
}

/** The programs take turns. The first round only fills the file cache. */
async function sampleInTurns(programs: Program[]): Promise<Sample[][]> {
  const samples = programs.map((): Sample[] => []);
  for (let round = 0; round <= RUNS; round++) {
    for (const [index, program] of programs.entries()) samples[index].push(await runOnce(program));
  }
  return samples.map((all) => all.slice(1));
}

function compare(sides: Sample[][], key: keyof Sample, measure: string, unit: string, most: number): Row {
  const [peer, own] = sides.map((samples) => samples.map((sample) => sample[key]));
  const at = (values: number[], fraction: number) => quantile(values, fraction).toFixed(0);
  const shown = (values: number[]) => `${at(values, 0.5)} ${unit} (${at(values, 0)}–${at(values, 1)})`;
  const ratio = quantile(own, 0.5) / quantile(peer, 0.5);
  const cells = { measure, 'Fastify with ImapFlow': shown(peer), gateway: shown(own), times: ratio.toFixed(2) };
  return { cells, meetsTarget: ratio <= most };
}

export async function measureStartup(server: MailServer): Promise<Table> {
  const user = await accountOf(server, 1000);
  const directory = tempDirectory('bench');
  try {
    const peer = await buildPeer(directory);
    const upstream = ['--imap', `imaps://127.0.0.1:${server.port}`, '--ca', server.caFile];
    const sides = await sampleInTurns([
      { argsFor: (port) => [peer, `${port}`, `${server.port}`, server.caFile], logIn: async () => user },
      {
        argsFor: (port) => [COMMAND, '--port', `${port}`, ...upstream],
        logIn: async (gateway) => (await tokensFor(gateway, [user]))[0],
      },
    ]);
    return {
      title: `Start-up: the median of ${RUNS} runs, and their range. Targets: 1.5 times the peer's time, and 1.15 times its memory.`,
      rows: [
        compare(sides, 'listening', 'time until it listens', 'ms', 1.5),
        compare(sides, 'atRest', 'memory at rest', 'MiB', 1.15),
        compare(sides, 'afterPage', `memory after a login and a page of ${PAGE}`, 'MiB', 1.15),
      ],
    };
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
