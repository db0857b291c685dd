import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { variableName } from '../../src/config/schema.js';
import { freePort, startDaemon } from './processes.js';

const here = (path: string) => join(import.meta.dirname, path);

/** Two `node:cluster` workers on one port, which take new connections in turn. */
export async function startWorkers(options: { port?: number }, kind: 'command' | 'plugin' = 'command') {
  const port = options.port ?? (await freePort());
  const settings = Object.entries({ port, ...options }).map(([key, value]) => [variableName(key), `${value}`]);
  const script =
    kind === 'command'
      ? [here('../../dist/cli/main.js')]
      : [here('cluster-host.mjs'), `${port}`, JSON.stringify(options)];
  const args = [here('cluster-primary.mjs'), ...script];
  const daemon = await startDaemon(process.execPath, args, port, Object.fromEntries(settings));
  const pids = () =>
    [...daemon.output().matchAll(new RegExp(`worker (\\d+) listens on ${port}`, 'g'))].map(([, pid]) => pid);
  for (let waited = 0; pids().length < 2 && waited < 20_000; waited += 25) await sleep(25);
  const url = `${'tlsCert' in options ? 'https' : 'http'}://127.0.0.1:${port}${kind === 'plugin' ? '/imap' : ''}`;
  return { ...daemon, url, pids: pids() };
}
