// Makes `inject('dovecot')` and its like start the server on first use. In the unit run they fail instead, as does any
// attempt to start a program, to listen or to connect.
import childProcess from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Server, Socket } from 'node:net';
import { join } from 'node:path';
import { afterAll, inject } from 'vitest';

const START_TIMEOUT = 25_000;
const { names, directory } = inject('sharedServers');

/** Blocks, since `inject` is synchronous. The server is started by global-setup.ts, in the main process. */
function requestServer(name: string): unknown {
  const answerFile = join(directory, `${name}.json`);
  writeFileSync(join(directory, `${name}.request`), '');
  for (const deadline = Date.now() + START_TIMEOUT; !existsSync(answerFile); ) {
    if (Date.now() > deadline) throw new Error(`The shared ${name} did not start within ${START_TIMEOUT} ms.`);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  }
  const { value, error } = JSON.parse(readFileSync(answerFile, 'utf8'));
  if (error) throw new Error(error);
  return value;
}

const refusals: Error[] = [];
function refuse(what: string): never {
  const error = new Error(`A unit test may not ${what}. See docs/testing.md.`);
  refusals.push(error);
  throw error;
}

const isUnitRun = import.meta.env.MODE === 'unit';

// Vitest has no public way to provide a value lazily, so these getters go on the object that `inject` reads.
const { providedContext } = (globalThis as any).__vitest_worker__;
for (const name of names)
  Object.defineProperty(providedContext, name, {
    configurable: true,
    get: () => (isUnitRun ? refuse(`use the shared ${name}`) : requestServer(name)),
  });

if (isUnitRun) {
  for (const name of ['spawn', 'spawnSync', 'exec', 'execSync', 'execFile', 'execFileSync', 'fork'])
    Object.assign(childProcess, { [name]: (program: string) => refuse(`start the program ${program}`) });
  syncBuiltinESMExports();
  Server.prototype.listen = () => refuse('listen on a port');
  Socket.prototype.connect = () => refuse('open a connection');
  // Also when the test has caught the error.
  afterAll(() => {
    if (refusals.length > 0) throw refusals[0];
  });
}
