import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { transformSync } from 'esbuild';
import { SECOND } from '../../src/common/units.js';
import { freePort } from '../../test/support/processes.js';
import { report } from './findings.js';
import { send } from './http.js';
import type { Reading } from './probe.js';

const COMMAND = new URL('../../dist/cli/main.js', import.meta.url);
const EXPECTED_OUTPUT = [
  /^$|^lemonade-gateway serves at |^ {2}curl |^The upstream faulty is reached without TLS/,
  // The answer itself is checked, and counts as wrong unless a fault explains it.
  /"code":"upstream_(?:closed|unreachable|busy)","msg":"request failed"/,
  // A fault may also strike while a keyed write prepares, which then goes on.
  /"task":"read-inbox-id","count":\d+,"code":"upstream_(?:closed|unreachable)"/,
];
const TIMEOUT = 60 * SECOND;

export interface NodeProcess {
  url: string;
  /** With a file, it first writes a heap snapshot there. */
  read(snapshotFile?: string): Promise<Reading>;
  stop(): Promise<void>;
}

/** Compiled here, so that the node runs without a loader. */
function probeUrl(): string {
  const { code } = transformSync(readFileSync(new URL('probe.ts', import.meta.url)), { loader: 'ts' });
  return `data:text/javascript,${encodeURIComponent(code)}`;
}

export async function startNode(flags: string[]): Promise<NodeProcess> {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  // Bytecode that V8 flushed would make room for a leak to hide in.
  const execArgv = ['--expose-gc', '--no-flush-bytecode', '--import', probeUrl()];
  const child = fork(COMMAND, ['--port', `${port}`, '--log-level', 'warn', ...flags], { execArgv, silent: true });
  const exited = new Promise((resolve) => child.once('exit', resolve));
  for (const output of [child.stdout, child.stderr]) {
    if (!output) continue;
    createInterface(output).on('line', (line) => {
      if (!EXPECTED_OUTPUT.some((pattern) => pattern.test(line))) report('errors', `${url} logged ${line}`);
    });
  }

  async function stop(): Promise<void> {
    child.kill();
    const deadline = setTimeout(() => child.kill('SIGKILL'), TIMEOUT);
    await exited;
    clearTimeout(deadline);
  }

  async function read(snapshotFile?: string): Promise<Reading> {
    child.send({ snapshotFile });
    return (await once(child, 'message', { signal: AbortSignal.timeout(TIMEOUT) }))[0];
  }

  const isReady = () =>
    send(`${url}/readyz`, { method: 'GET' }).then(
      (response) => response.resume().statusCode === 200,
      () => false,
    );
  for (const deadline = Date.now() + TIMEOUT; !(await isReady()); await sleep(100)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error('A node did not start. Has the gateway been built?');
  }
  return { url, read, stop };
}
