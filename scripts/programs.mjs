// Runs the programs that the checks of the package need.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
const INSTALL_TIMEOUT_MS = 300_000;
const RUN_TIMEOUT_MS = 60_000;

// A developer's own settings must not reach the demo.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('LEMONADE_')));

export const run = (program, args, cwd, timeout = RUN_TIMEOUT_MS) =>
  promisify(execFile)(program, args, { cwd, env, timeout });
export const npm = (args, cwd) =>
  run('npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], cwd, INSTALL_TIMEOUT_MS);

async function announcedUrl(output) {
  for await (const line of createInterface(output)) {
    const url = /serves sample mail at (http:\S+)/.exec(line)?.[1];
    if (url) return url;
  }
  throw new Error('The command ended before it served.');
}

/** Calls `work` with the URL of a demo gateway, which must then stop cleanly. */
export async function withDemo(command, cwd, work) {
  const child = spawn(command, ['--demo', '--port', '0'], {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: RUN_TIMEOUT_MS,
    killSignal: 'SIGKILL',
  });
  await once(child, 'spawn');
  const ended = once(child, 'exit');
  try {
    const url = await announcedUrl(child.stdout);
    child.stdout.resume();
    await work(url);
  } finally {
    child.kill('SIGTERM');
    await ended;
  }
  assert.equal(child.exitCode, 0, `SIGTERM ended the command with ${child.exitCode ?? child.signalCode}.`);
}
